//! Puts together what the switch starts with, from the state directory and the configured files. The dataplane gets it
//! in one step at the end, so it never forwards with half of it.

use std::io::ErrorKind;
use std::thread;

use millrace_compiler::text;
use millrace_protocol::{self as protocol, Config, Event, Stream};

use super::follower::{RETRY, refill};
use super::{Agent, Error, fail};
use crate::commands::Script;
use crate::dataplane::Dataplane;
use crate::files;
use crate::fingerprint::fingerprint;
use crate::store::{Disk, Dropped, Keep, Link, Store};

/// The notes that say which version of each configured file the state has taken in.
const PROGRAM_NOTE: &str = "program-file";
const COMMANDS_NOTE: &str = "commands-file";

pub(super) fn start(agent: &Agent, dataplane: &Dataplane) -> Result<Stream<Event>, Error> {
    let Agent { store, config, .. } = agent;
    let mut disk = config.state_dir.as_deref().map(Disk::open).transpose().map_err(fail)?;
    let (events, has_program) = connect(dataplane)?;
    match &mut disk {
        Some(disk) => store.restore(disk).map_err(fail)?,
        None if has_program => {
            tracing::warn!("without a state directory, what was written before this restart is lost")
        }
        None => {}
    }
    store.follow_configured_ports(&config.ports).map_err(fail)?;
    store.restore_ports();
    let restored = store.running().is_some();
    match follow_program_file(store, config) {
        // Someone may be editing the file, which must not keep a switch that forwards from having an agent.
        Err(error) if restored && has_program => tracing::warn!("the stored program runs on: {error}"),
        Ok(Some(_)) if restored => tracing::info!("the program's file has changed, and takes over the stored state"),
        result => _ = result?,
    }
    take_in_commands(store, config, restored)?;
    if disk.is_some() {
        remove_stray_ports(agent, dataplane).map_err(fail)?;
    }
    refill(store, dataplane, has_program).map_err(fail)?;
    disk.map(|disk| store.persist(disk)).transpose().map_err(fail)?;
    if let Some((_, counts)) = store.entry_counts() {
        tracing::info!(entries = counts.iter().map(|&count| u64::from(count)).sum::<u64>(), restored, "program loaded");
    }
    Ok(events)
}

fn connect(dataplane: &Dataplane) -> Result<(Stream<Event>, bool), Error> {
    let mut said = false;
    loop {
        match dataplane.connect() {
            Err(protocol::Error::Unreachable { path, cause })
                if matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::ConnectionRefused) =>
            {
                if !std::mem::replace(&mut said, true) {
                    tracing::info!(socket = %path.display(), "waiting for the dataplane");
                }
            }
            Err(protocol::Error::Lost(_)) => {}
            result => return result.map_err(fail),
        }
        thread::sleep(RETRY);
    }
}

/// Loads the configured program, keeping all state that fits, unless it is the same as the last time. A program that
/// a controller or an operator has loaded since then stays. If it loads it, returns what did not fit.
pub(super) fn follow_program_file(store: &Store, config: &Config) -> Result<Option<Dropped>, Error> {
    let Some(path) = &config.program else { return Ok(None) };
    let files::Compiled { program, warnings } = files::compile(config, path).map_err(fail)?;
    let seen = fingerprint(&[&program.config, program.p4info.as_deref().unwrap_or_default()]).to_be_bytes();
    if store.note(PROGRAM_NOTE).is_some_and(|note| note == seen) {
        return Ok(None);
    }
    if !warnings.is_empty() {
        tracing::warn!("the compiler says:\n{}", warnings.trim_end());
    }
    let dropped = store.load(program, Keep::Everything).map_err(fail)?;
    store.set_note(PROGRAM_NOTE, &seen).map_err(fail)?;
    Ok(Some(dropped))
}

/// The commands file only seeds a switch. Once there is stored state, it is the state that counts.
pub(super) fn take_in_commands(store: &Store, config: &Config, restored: bool) -> Result<(), Error> {
    let Some(path) = &config.commands else { return Ok(()) };
    let (name, bytes) = (path.to_string_lossy(), files::read(path));
    let seen = bytes.as_ref().ok().map(|bytes| fingerprint(&[bytes]).to_be_bytes().to_vec());
    let noted = store.note(COMMANDS_NOTE);
    if restored || noted.is_some() {
        if seen != noted {
            tracing::warn!("{name} is not applied, since the state directory has other contents; use `millrace ctl`");
        }
        return Ok(());
    }
    let text = text::decode(&bytes.map_err(fail)?);
    files::run_commands(store, Script { quiet: true, config: Some(config), ..Script::new(&name, &text) })
        .map_err(fail)?;
    store.set_note(COMMANDS_NOTE, &seen.unwrap_or_default()).map_err(fail)
}

/// Removes what an agent added just before it died, and never acknowledged.
fn remove_stray_ports(agent: &Agent, dataplane: &Dataplane) -> crate::store::Result {
    agent.store.transact(false, |transaction| {
        let known: Vec<u32> = transaction.stored_ports().chain(&agent.config.ports).map(|port| port.number).collect();
        let mut strays = transaction.ports()?.into_keys().filter(|number| !known.contains(number));
        strays.try_for_each(|number| dataplane.set_port(number, None, false))
    })
}
