//! `millrace doctor`. Probing only reads; the checks are pure functions of what it found.

mod files;
mod finding;
mod host;
mod interface;
mod service;

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use millrace_dataplane::host::netlink;
use millrace_protocol::{Config, Mode};

use self::finding::{Level, failure, report};
use crate::cores::Cores;
use crate::output::Usage;

/// Check this host and its NICs, and say how to fix what would hold a switch back
///
/// Changes nothing. Exits with 1 if a switch could not run here, on the interfaces named.
#[derive(clap::Args)]
pub struct Args {
    /// The interfaces that will be ports [default: those of --config, or all]
    #[arg(value_name = "IFACE")]
    interfaces: Vec<String>,
    /// The cores that the workers will run on, such as 2,4-7
    #[arg(long, value_name = "LIST", value_parser = Cores::parse)]
    cores: Option<Cores>,
    /// Take the interfaces and the cores from a configuration file, and check the files that it names
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

/// A one-line file of /sys or /proc.
fn setting(path: impl AsRef<Path>) -> Option<String> {
    fs::read_to_string(path).ok().map(|text| text.trim().to_owned())
}

pub fn run(args: Args) -> Result<()> {
    let mut config = args.config.as_deref().map_or_else(|| Ok(Config::default()), Config::load)?;
    if let Some(Cores(cores)) = args.cores {
        config.dataplane.cores = cores;
        config.check().map_err(|error| Usage(error.to_string()))?;
    }
    let mut names = args.interfaces;
    if names.is_empty() {
        names = config.ports.iter().filter(|port| port.mode != Mode::Tap).map(|port| port.interface.clone()).collect();
    }
    let named = !names.is_empty();
    if !named {
        let links = netlink::links().context("cannot list the interfaces")?;
        names = links.into_iter().filter(|link| link.is_ethernet).map(|link| link.name).collect();
    }

    let host = host::Host::probe();
    let mut sections = vec![("This host".to_owned(), host.check(&config))];
    if let Some(path) = &args.config {
        let findings: Vec<_> = files::check(&config).into_iter().chain(service::check(path, &config)).collect();
        sections.extend((!findings.is_empty()).then(|| (path.display().to_string(), findings)));
    }
    for name in names {
        let mut findings = match netlink::link(&name).with_context(|| format!("cannot ask about {name}"))? {
            Some(link) => interface::Interface::probe(&link).check(&host, &config.dataplane.cores),
            None => vec![failure("link", "there is no such interface", "ip -brief link   # lists those there are")],
        };
        // An interface that may never be a port cannot keep a switch from running.
        for finding in findings.iter_mut().filter(|finding| !named && finding.level == Level::Fail) {
            finding.level = Level::Warn;
        }
        sections.push((name, findings));
    }
    report(&sections)
}
