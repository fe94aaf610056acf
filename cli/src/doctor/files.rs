//! The files that a configuration names.

use millrace_agent::{StartError, check_p4runtime, files};
use millrace_protocol::Config;

use super::finding::{Finding, failure, ok};
use crate::output::without_error_numbers;

/// Does with each file what the agent does at its start, short of applying the commands.
pub fn check(config: &Config) -> Vec<Finding> {
    let verdict = |topic, outcome: Result<String, String>, fix: &str| match outcome {
        Ok(text) => ok(topic, text),
        Err(problem) => failure(topic, without_error_numbers(problem.trim_end()), fix),
    };
    let program = config.program.iter().map(|path| {
        let compiled = files::check_program(config, path).map(|()| format!("{} compiles", path.display()));
        verdict("program", compiled, "mend the file, or the key that names it")
    });
    let commands = config.commands.iter().map(|path| {
        let read = files::read(path).map(|_| format!("{} can be read", path.display()));
        verdict("commands", read, "correct `commands`, or the file's permissions")
    });
    let listener = match check_p4runtime(&config.grpc) {
        Ok(()) => config.grpc.certificate.as_ref().map(|path| ok("TLS", format!("{} fits its key", path.display()))),
        Err(error) => {
            let topic = if matches!(error, StartError::Unauthenticated(_)) { "P4Runtime" } else { "TLS" };
            Some(verdict(topic, Err(error.to_string()), "see TLS in the manual's p4runtime.md"))
        }
    };
    program.chain(commands).chain(listener).collect()
}
