//! What `millrace ctl reload` and SIGHUP do: take in the configured program as it is now.

use std::path::Path;

use millrace_protocol::Config;

use super::startup::{follow_program_file, take_in_commands};
use super::{Agent, Error, fail};
use crate::commands::dropped_lines;

/// The keys that a reload takes in. The others are read only at the start.
const PROGRAM_KEYS: [&str; 7] =
    ["program", "std", "include_dirs", "defines", "parser_error_drop", "p4info", "commands"];

impl Agent {
    /// Says what it did, in the log too.
    pub fn reload(&self) -> Result<String, Error> {
        let outcome = reload(self, &self.config_file);
        outcome.inspect(|outcome| tracing::info!(outcome, "reloaded")).inspect_err(|error| tracing::error!("{error}"))
    }
}

fn reload(agent: &Agent, file: &Path) -> Result<String, Error> {
    let refused =
        |error: &dyn std::error::Error| fail(format!("the reload failed, and the old program runs on: {error}"));
    let config = Config::load(file).map_err(|error| refused(&error))?;
    let had_program = agent.store.running().is_some();
    let loaded = follow_program_file(&agent.store, &config).map_err(|error| refused(&error))?;
    if loaded.is_some() && !had_program {
        take_in_commands(&agent.store, &config, false)
            .map_err(|error| fail(format!("the program is running, but without its commands: {error}")))?;
    }
    let outcome = match (loaded, &config.program) {
        (Some(dropped), _) => dropped_lines(&dropped) + "The new program is running",
        (None, Some(_)) => "The program's files have not changed".into(),
        (None, None) => "The configuration names no program".into(),
    };
    let mut waiting = config.keys_that_differ_from(&agent.config);
    waiting.retain(|key| !PROGRAM_KEYS.contains(&key.as_str()));
    if waiting.is_empty() {
        return Ok(outcome);
    }
    Ok(format!("{outcome}. It takes a restart to change these settings: {}", waiting.join(", ")))
}
