//! The `millrace` command. Each subcommand is a module with its `Args` and its `run`.

mod compile;
mod files;
pub mod output;
pub mod program;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

const FIRST_STEPS: &str = "\
First steps:
  sudo millrace demo                                route real traffic between two throwaway hosts
  millrace compile router.p4                        check a program
  sudo millrace run router.p4 -i 1@eth1 -i 2@eth2   forward with it
  sudo millrace ctl                                 fill its tables

Exit status: 0 success, 1 refused or failed, 2 wrong usage.";

/// A P4 switch for Linux hosts: compiles a program to machine code and runs it over AF_XDP.
#[derive(Parser)]
#[command(name = "millrace", version, after_help = FIRST_STEPS, max_term_width = 110)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Compile(compile::Args),
}

pub fn main() -> ExitCode {
    output::finish(match Cli::parse().command {
        Command::Compile(args) => compile::run(args),
    })
}
