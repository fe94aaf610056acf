//! The PROGRAM argument, with the options that go wherever it does.

use std::path::PathBuf;

use anyhow::Result;
use clap::ValueHint;
use millrace_agent::files::compiler_options;
use millrace_compiler::{Compiled, Input};
use millrace_protocol::Config;
use millrace_protocol::config::Standard;

use crate::files;
use crate::output::note;
use crate::progress::Progress;
use crate::values::{STANDARDS, choice};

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
    #[arg(long = "std", value_name = "LANGUAGE", value_parser = choice(STANDARDS))]
    standard: Option<Standard>,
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

impl ProgramArgs {
    /// Compiles the program to IR, and prints the compiler's warnings.
    pub fn compile(&self) -> Result<Compiled> {
        let mut config = Config::default();
        self.source.apply(&mut config);
        let input = Input { name: &self.path.to_string_lossy(), bytes: &files::read(&self.path)? };
        let progress = Progress::start("compiling");
        let compiled = millrace_compiler::compile(input, &compiler_options(&config))?;
        drop(progress);
        if !compiled.warnings.is_empty() {
            note!("{}", compiled.warnings);
        }
        Ok(compiled)
    }
}

impl SourceArgs {
    /// Adds these options to those of a configuration file.
    pub fn apply(&self, config: &mut Config) {
        config.std = self.standard.or(config.std);
        config.include_dirs.extend_from_slice(&self.include_dirs);
        config.defines.extend_from_slice(&self.defines);
        config.parser_error_drop |= self.parser_error_drop;
    }
}
