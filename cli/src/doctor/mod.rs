//! `millrace doctor`. Probing only reads; the checks are pure functions of what it found.

mod host;
mod interface;
mod xdp_features;

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use millrace_dataplane::host::netlink;
use millrace_protocol::{Config, Mode};

use crate::output::{Exit, count, say};
use crate::run::{Cores, cores};

/// Check this host and its NICs, and say how to fix what would hold a switch back
///
/// Changes nothing. Exits with 1 if a switch could not run here, on the interfaces named.
#[derive(clap::Args)]
pub struct Args {
    /// The interfaces that will be ports [default: those of --config, or all]
    #[arg(value_name = "IFACE")]
    interfaces: Vec<String>,
    /// The cores that the workers will run on, such as 2,4-7
    #[arg(long, value_name = "LIST", value_parser = cores)]
    cores: Option<Cores>,
    /// Take the interfaces and the cores from a configuration file
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Level {
    Ok,
    /// A switch runs, but not as well as it could.
    Warn,
    Fail,
}

#[derive(Debug)]
struct Finding {
    level: Level,
    topic: &'static str,
    text: String,
    /// A command, or else what to do.
    fix: Option<String>,
}

fn ok(topic: &'static str, text: impl Into<String>) -> Finding {
    Finding { level: Level::Ok, topic, text: text.into(), fix: None }
}

fn warning(topic: &'static str, text: impl Into<String>, fix: impl Into<String>) -> Finding {
    Finding { level: Level::Warn, topic, text: text.into(), fix: Some(fix.into()) }
}

fn failure(topic: &'static str, text: impl Into<String>, fix: impl Into<String>) -> Finding {
    Finding { level: Level::Fail, ..warning(topic, text, fix) }
}

/// A one-line file of /sys or /proc.
fn setting(path: impl AsRef<Path>) -> Option<String> {
    fs::read_to_string(path).ok().map(|text| text.trim().to_owned())
}

/// The kernel's way of listing cores, such as `0-3,8`.
fn core_list(text: &str) -> Vec<usize> {
    let range = |part: &str| {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        Some(first.parse().ok()?..=last.parse().ok()?)
    };
    text.split(',').filter_map(range).flatten().collect()
}

fn joined(numbers: &[impl ToString], separator: &str) -> String {
    numbers.iter().map(ToString::to_string).collect::<Vec<_>>().join(separator)
}

pub fn run(args: Args) -> Result<()> {
    let mut config = args.config.as_deref().map_or_else(|| Ok(Config::default()), Config::load)?;
    if let Some(Cores(cores)) = args.cores {
        config.dataplane.cores = cores;
    }
    let mut names = args.interfaces;
    if names.is_empty() {
        names = config.ports.iter().filter(|port| port.mode != Mode::Tap).map(|port| port.interface.clone()).collect();
    }
    let links = netlink::links().context("cannot list the interfaces")?;
    let named = !names.is_empty();
    if !named {
        names = links.iter().filter(|link| link.is_ethernet).map(|link| link.name.clone()).collect();
    }

    let host = host::Host::probe();
    let mut sections = vec![("This host".to_owned(), host.check(&config))];
    for name in names {
        let mut findings = match netlink::link(&name).with_context(|| format!("cannot ask about {name}"))? {
            Some(link) => interface::Interface::probe(&link).check(&host, &config.dataplane.cores),
            None => vec![failure("link", "there is no such interface", "ip -brief link   # lists those there are")],
        };
        // An interface that may never be a port cannot keep a switch from running.
        findings
            .iter_mut()
            .filter(|finding| !named && finding.level == Level::Fail)
            .for_each(|finding| finding.level = Level::Warn);
        sections.push((name, findings));
    }
    report(&sections)
}

fn report(sections: &[(String, Vec<Finding>)]) -> Result<()> {
    for (title, findings) in sections {
        say!("{title}")?;
        for Finding { level, topic, text, fix } in findings {
            say!("  {:<5} {topic:<11} {text}", ["ok", "warn", "FAIL"][*level as usize])?;
            fix.iter().try_for_each(|fix| say!("{:20}fix: {fix}", ""))?;
        }
        say!("")?;
    }
    let total = |level| sections.iter().flat_map(|section| &section.1).filter(|finding| finding.level == level).count();
    say!("{}, {}", count(total(Level::Fail), "problem"), count(total(Level::Warn), "warning"))?;
    if total(Level::Fail) == 0 { Ok(()) } else { Err(Exit(1).into()) }
}
