//! The ports that were added or changed at run time, beside those of the configuration.
//!
//! A stored port overrides the configured ports that it overlaps, for as long as they stay as they were when it was
//! written. Once they change, the configuration is the later word.

use millrace_protocol::PortConfig;

use super::{Link, Result, Store, Transaction, error};

/// The configuration's ports when it was last taken in, as JSON.
const NOTE: &str = "configured-ports";

impl Store {
    /// Forgets the stored ports that the configuration has overtaken, and gives the dataplane what it has instead.
    pub(crate) fn follow_configured_ports(&self, configured: &[PortConfig]) -> Result {
        let overtaken = self.transact(false, |transaction| transaction.forget_overtaken_ports(configured))?;
        self.exclusive(|inner| {
            for port in &overtaken {
                let PortConfig { number, interface, .. } = port;
                tracing::warn!(
                    "dropped what was set at run time for port {number} ({interface}): the configuration has changed \
                     for that port or interface, and wins"
                );
                // A dataplane that has outlived its agent still has it.
                if let Err(error) = give_way(&*inner.link, port, configured) {
                    tracing::warn!("port {number} follows the configuration once the dataplane restarts: {error}");
                }
            }
        });
        Ok(())
    }

    /// Gives the dataplane the stored ports. One that fails does not hold up the others.
    pub(crate) fn restore_ports(&self) {
        self.exclusive(|inner| {
            for (number, port) in &inner.device.ports {
                if let Err(error) = install(&*inner.link, port) {
                    tracing::warn!("could not restore port {number}: {error}; `port_remove {number}` forgets it");
                }
            }
        });
    }
}

impl Transaction<'_> {
    fn forget_overtaken_ports(&mut self, configured: &[PortConfig]) -> Result<Vec<PortConfig>> {
        let stored: Vec<_> = self.stored_ports().cloned().collect();
        let noted = self.inner.device.notes.get(NOTE).and_then(|note| serde_json::from_slice(note).ok());
        // Without the note, an entry counts as unchanged if `port_pass` can have made a stored port of it.
        let is_origin = |entry: &&PortConfig| stored.iter().any(|port| port.is_same_but_for_pass_rules(entry));
        let before: Vec<_> = noted.unwrap_or_else(|| configured.iter().filter(is_origin).cloned().collect());
        let is_overtaken = |port: &PortConfig| overlapping(port, &before) != overlapping(port, configured);
        let overtaken: Vec<_> = stored.into_iter().filter(is_overtaken).collect();
        for port in &overtaken {
            self.device().ports.remove(&port.number);
        }
        self.set_note(NOTE, &serde_json::to_vec(configured).map_err(|cause| error!(Internal, "{cause}"))?);
        Ok(overtaken)
    }
}

/// By number, since the order of a file's entries means nothing.
fn overlapping<'a>(port: &PortConfig, entries: &'a [PortConfig]) -> Vec<&'a PortConfig> {
    let mut found: Vec<_> = entries.iter().filter(|entry| entry.overlaps(port)).collect();
    found.sort_by_key(|entry| entry.number);
    found
}

/// Replaces a port in the dataplane by what the configuration has in its place, which may be nothing.
fn give_way(link: &dyn Link, port: &PortConfig, configured: &[PortConfig]) -> Result {
    match overlapping(port, configured).as_slice() {
        [] => link.set_port(port.number, None, false),
        entries => entries.iter().try_for_each(|entry| install(link, entry)),
    }
}

/// Gives the dataplane a port, in place of any that has its number or its interface.
fn install(link: &dyn Link, port: &PortConfig) -> Result {
    for other in link.ports()?.into_iter().map(|status| status.config) {
        if other.overlaps(port) && !other.is_same_but_for_pass_rules(port) {
            let PortConfig { number, interface, .. } = other;
            tracing::info!("port {} ({}) takes the place of port {number} ({interface})", port.number, port.interface);
            link.set_port(number, None, false)?;
        }
    }
    link.set_port(port.number, Some(port), true)
}

#[cfg(test)]
mod tests {
    use millrace_ir::control::{Command, Reply};

    use super::*;

    struct NoEngine;

    impl Link for NoEngine {
        fn execute(&self, _: Command) -> Result<Reply> {
            Err(error!(Unimplemented, "there is no engine"))
        }
    }

    #[test]
    fn without_the_note_only_the_ports_that_contradict_the_configuration_go() {
        let (store, port) = (Store::new(NoEngine), PortConfig::new);
        let passing = PortConfig { pass: vec!["0x0806".parse().unwrap()], ..port(1, "p1") };
        for stored in [passing.clone(), port(2, "p2"), port(3, "p3")] {
            store.transact(false, |transaction| transaction.set_port(stored.number, Some(stored))).unwrap();
        }
        store.follow_configured_ports(&[port(1, "p1"), port(4, "p3")]).unwrap();
        assert_eq!(Vec::from_iter(store.lock().device.ports.values()), [&passing, &port(2, "p2")]);
    }
}
