//! The commands that the client carries out itself, because they need the user's files or are no transaction.

use millrace_protocol::Config;
use millrace_protocol::config::Standard;

use super::client::{Client, Error, Result, amiss};
use super::{Request, Response};
use crate::commands::{self, quoted};
use crate::files::{self, typed_path};

impl Client {
    pub(super) fn local(&mut self, line: &str) -> Result<String> {
        let words = words_with_quotes(line);
        let name = words.first().copied().unwrap_or_default();
        let misuse = |problem: &str| Error(format!("{problem}\nusage: {}", commands::usage(name).unwrap_or_default()));
        let save = |path: &str, bytes: &[u8]| {
            std::fs::write(typed_path(path), bytes).map_err(|cause| Error(format!("cannot write {path}: {cause}")))?;
            Ok(String::new())
        };
        match words[..] {
            ["reload"] => self.output(&Request::Reload),
            ["swap_configs"] => self.output(&Request::Commit),
            ["load_program" | "load_new_config_file", path, ref options @ ..] => {
                let config = program_settings(options).map_err(|problem| misuse(&problem))?;
                let loaded = files::compile(&config, &typed_path(path)).map_err(Error)?;
                let warnings = loaded.warnings;
                let (config, p4info) = (loaded.program.config, loaded.program.p4info);
                Ok(warnings + &self.output(&Request::Load { config, p4info, at_once: name == "load_program" })?)
            }
            ["write_config_to_file", path] => match self.call(&Request::DeviceConfig)? {
                Response::Bytes(bytes) => save(path, &bytes),
                _ => Err(amiss()),
            },
            ["serialize_state", path] => save(path, self.run("", "export")?.as_bytes()),
            ["capture" | "trace", ..] => Err(misuse("it goes on until Ctrl-C, so it cannot be part of a script")),
            _ => Err(misuse("wrong number of arguments")),
        }
    }
}

/// Like [`commands::words`], but what stands between double quotes is one word, and starts no comment.
fn words_with_quotes(line: &str) -> Vec<&str> {
    let mut words = Vec::new();
    for (part, is_quoted) in line.trim_end().split('"').zip([false, true].into_iter().cycle()) {
        if is_quoted {
            words.push(part);
            continue;
        }
        words.extend(commands::words(part));
        if part.split_whitespace().any(commands::starts_comment) {
            break;
        }
    }
    words
}

/// The keys of a configuration that say how to compile a program.
fn program_settings(options: &[&str]) -> std::result::Result<Config, String> {
    let mut config = Config::default();
    let mut options = options.iter().copied();
    while let Some(word) = options.next() {
        let attached =
            word.split_at_checked(2).filter(|(flag, value)| ["-I", "-D"].contains(flag) && !value.is_empty());
        let pair = attached.or_else(|| word.split_once('=')).or_else(|| Some((word, options.next()?)));
        match pair.ok_or_else(|| format!("{} is not an option with its value", quoted(word)))? {
            ("-I", directory) => config.include_dirs.push(typed_path(directory)),
            ("-D", define) => config.defines.push(define.into()),
            ("--p4info", path) => config.p4info = Some(typed_path(path)),
            ("--std", "p4-14") => config.std = Some(Standard::P4_14),
            ("--std", "p4-16") => config.std = Some(Standard::P4_16),
            ("--std", other) => return Err(format!("{} is neither p4-14 nor p4-16", quoted(other))),
            (other, _) => return Err(format!("{} is not an option", quoted(other))),
        }
    }
    Ok(config)
}

#[cfg(test)]
mod tests {
    use super::words_with_quotes;

    #[test]
    fn comments_end_a_line_but_not_a_quoted_name() {
        assert_eq!(words_with_quotes("load_program a.p4 // the \"new\" one\n"), ["load_program", "a.p4"]);
        assert_eq!(words_with_quotes("serialize_state \"#1 of 2\" # kept"), ["serialize_state", "#1 of 2"]);
    }
}
