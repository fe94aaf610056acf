//! Programs, P4Info and commands, from the files that a user names. Errors are in words for the user.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use millrace_compiler::{Diagnostics, Input, Options, Standard};
use millrace_proto::config::P4Info;
use millrace_protocol::{Config, config};
use prost::Message;

use crate::commands::{MAX_SCRIPT_BYTES, Script};
use crate::p4runtime;
use crate::store::{Loaded, Store};

/// Refuses more than a commands file may have, so that a device or an endless pipe cannot take all memory.
pub fn read_all(source: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if source.take(MAX_SCRIPT_BYTES as u64 + 1).read_to_end(&mut bytes)? > MAX_SCRIPT_BYTES {
        return Err(io::Error::other(format!("it is larger than {} MiB", MAX_SCRIPT_BYTES >> 20)));
    }
    Ok(bytes)
}

pub fn read(path: &Path) -> Result<Vec<u8>, String> {
    File::open(path).and_then(read_all).map_err(|cause| format!("cannot read {}: {cause}", path.display()))
}

/// The file that a word of a command names: no shell has seen it, so a leading `~/` is still to be expanded.
pub fn typed_path(word: &str) -> PathBuf {
    let in_home = || Some(std::env::home_dir()?.join(Path::new(word).strip_prefix("~").ok()?));
    in_home().unwrap_or_else(|| word.into())
}

/// Without the first `error: `, which whoever prints it puts back.
pub(crate) fn refusal(diagnostics: Diagnostics) -> String {
    let text = diagnostics.to_string();
    text.strip_prefix("error: ").map_or_else(|| format!("the program is refused\n{text}"), String::from)
}

pub(crate) struct Compiled {
    pub program: Loaded,
    /// Empty, or whole lines.
    pub warnings: String,
}

pub fn compiler_options(config: &Config) -> Options {
    Options {
        standard: config.std.map(|std| if std == config::Standard::P4_14 { Standard::P4_14 } else { Standard::P4_16 }),
        include_dirs: config.include_dirs.clone(),
        defines: config.defines.clone(),
        host_includes: true,
        parser_error_drop: config.parser_error_drop,
    }
}

/// Compiles the program at `path` with the options and P4Info that `config` gives.
pub(crate) fn compile(config: &Config, path: &Path) -> Result<Compiled, String> {
    let input = Input { name: &path.to_string_lossy(), bytes: &read(path)? };
    let compiled = millrace_compiler::compile(input, &compiler_options(config)).map_err(refusal)?;
    let warnings = compiled.warnings.to_string().lines().map(|line| format!("{line}\n")).collect();
    let program = Loaded::new(compiled.program, compiled.device_config);
    let Some(path) = &config.p4info else { return Ok(Compiled { program, warnings }) };
    let program = with_p4info(program, Some(read(path)?)).map_err(|error| format!("{}: {error}", path.display()))?;
    Ok(Compiled { program, warnings })
}

/// Whether the agent could start with the program at `path`.
pub fn check_program(config: &Config, path: &Path) -> Result<(), String> {
    compile(config, path).map(drop)
}

/// Checks P4Info, in any of its forms, against a program and attaches it.
pub(crate) fn with_p4info(mut loaded: Loaded, p4info: Option<Vec<u8>>) -> Result<Loaded, String> {
    if let Some(bytes) = p4info {
        let p4info: P4Info = millrace_proto::read(&bytes).map_err(|error| error.to_string())?;
        p4runtime::check_p4info(&p4info, &loaded)?;
        loaded.p4info = Some(p4info.encode_to_vec());
    }
    Ok(loaded)
}

/// Applies all of what `--commands` takes or none of it, and returns what it prints.
pub fn run_commands(store: &Store, script: Script) -> Result<String, String> {
    if p4runtime::tutorial::is_runtime_json(script.text) {
        let applied = p4runtime::tutorial::apply(store, script.text);
        let place = if script.name.is_empty() { String::new() } else { format!("{}: ", script.name) };
        return applied.map(|()| String::new()).map_err(|error| place + &error);
    }
    script.run(store).map_err(|error| error.to_string())
}
