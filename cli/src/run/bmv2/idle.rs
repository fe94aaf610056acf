//! The options of `simple_switch_grpc` that are accepted and have no effect.

use clap::{ArgAction, ArgMatches};

use crate::output::warn;

/// Each one's name, whether it takes a value, and what to do instead.
const IDLE: &[(&str, bool, &str)] = &[
    ("thrift-port", true, "`millrace ctl` takes the commands of simple_switch_CLI"),
    ("nanolog", true, "`millrace ctl trace` explains live packets"),
    ("debugger", false, "`millrace ctl trace` explains live packets"),
    ("debugger-addr", true, "`millrace ctl trace` explains live packets"),
    ("dump-packet-data", true, "`millrace ctl capture` records packets"),
    ("notifications-addr", true, "digests and idle timeouts go to the P4Runtime controller"),
    ("max-port-count", true, "ports are numbered from 0 to 65535"),
    ("use-files", true, "`millrace replay` runs captures through a program"),
    ("packet-in", true, "packets come only from interfaces"),
    ("dp-grpc-server-addr", true, "packets come only from interfaces"),
    ("restore-state", true, "`millrace run --state-dir` keeps state"),
    ("load-modules", true, "externs cannot be loaded from shared libraries"),
    ("enable-swap", false, "the program can always be changed"),
    ("disable-swap", false, "the program can always be changed"),
];

/// Those of [`IDLE`] that were given.
pub struct Idle(Vec<&'static str>);

impl Idle {
    /// Warns once of each option that is here or in `more`.
    pub fn warn_with(&self, more: &Self) {
        for (name, _, instead) in IDLE.iter().filter(|(name, ..)| self.0.contains(name) || more.0.contains(name)) {
            warn(format_args!("--{name} has no effect: {instead}"));
        }
    }
}

impl clap::FromArgMatches for Idle {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let given = |name: &&str| matches.value_source(name) == Some(clap::parser::ValueSource::CommandLine);
        Ok(Self(IDLE.iter().map(|option| option.0).filter(given).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|idle| *self = idle)
    }
}

impl clap::Args for Idle {
    fn augment_args(command: clap::Command) -> clap::Command {
        command.args(IDLE.iter().map(|&(name, takes_value, _)| {
            let action = if takes_value { ArgAction::Set } else { ArgAction::SetTrue };
            clap::Arg::new(name).long(name).hide(true).action(action)
        }))
    }

    fn augment_args_for_update(command: clap::Command) -> clap::Command {
        Self::augment_args(command)
    }
}
