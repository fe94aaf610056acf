//! The PROGRAM argument, with the options that go wherever it does.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::{ValueEnum, ValueHint};
use millrace_compiler::{Compiled, Input, Options, Standard};
use millrace_protocol::{Config, config};

use crate::files;
use crate::output::note;
use crate::progress::Progress;

#[derive(clap::Args)]
pub struct ProgramArgs {
    /// P4 source (P4_16 or P4_14) or a BMv2 JSON file
    #[arg(value_name = "PROGRAM", value_hint = ValueHint::FilePath)]
    pub path: PathBuf,
    #[command(flatten)]
    source: SourceArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "P4 source")]
pub struct SourceArgs {
    /// The language of the source [default: detected]
    #[arg(long = "std", value_name = "LANGUAGE")]
    language: Option<Language>,
    /// Also look for included files in DIR
    #[arg(short = 'I', value_name = "DIR", value_hint = ValueHint::DirPath)]
    include_dirs: Vec<PathBuf>,
    /// Define a preprocessor macro
    #[arg(short = 'D', value_name = "NAME[=VALUE]")]
    defines: Vec<String>,
    /// P4_14: drop on a parser exception, as the specification says, even if the program declares no handler
    #[arg(long)]
    parser_error_drop: bool,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Language {
    #[value(name = "p4-14")]
    P4_14,
    #[value(name = "p4-16")]
    P4_16,
}

impl ProgramArgs {
    /// Compiles the program to IR, and prints the compiler's warnings.
    pub fn compile(&self) -> Result<Compiled> {
        self.source.compile(&self.path)
    }
}

impl SourceArgs {
    /// Adds these options to those of a configuration file.
    pub fn apply(&self, config: &mut Config) {
        config.std = self.language.map_or(config.std, |language| match language {
            Language::P4_14 => Some(config::Standard::P4_14),
            Language::P4_16 => Some(config::Standard::P4_16),
        });
        config.include_dirs.extend_from_slice(&self.include_dirs);
        config.defines.extend_from_slice(&self.defines);
        config.parser_error_drop |= self.parser_error_drop;
    }

    fn compile(&self, path: &Path) -> Result<Compiled> {
        let options = Options {
            standard: self.language.map(|language| match language {
                Language::P4_14 => Standard::P4_14,
                Language::P4_16 => Standard::P4_16,
            }),
            include_dirs: self.include_dirs.clone(),
            defines: self.defines.clone(),
            host_includes: true,
            p4_14_parser_drop: self.parser_error_drop,
        };
        let input = Input { name: &path.to_string_lossy(), bytes: &files::read(path)? };
        let progress = Progress::start("compiling");
        let compiled = millrace_compiler::compile(input, &options)?;
        drop(progress);
        if !compiled.warnings.is_empty() {
            note!("{}", compiled.warnings);
        }
        Ok(compiled)
    }
}
