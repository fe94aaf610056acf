//! The `millrace` command. Each subcommand is a module with its `Args` and its `run`.

mod background;
mod bench;
mod child;
mod compile;
mod cores;
mod ctl;
mod demo;
mod doctor;
mod files;
mod graph;
mod hex;
mod journal;
mod logging;
mod manual;
pub mod offline;
mod output;
pub mod pcap;
mod program;
mod progress;
mod replay;
mod run;
mod services;
mod signals;
mod sockets;
pub mod stf;
mod story;
mod top;
mod trace;
mod values;

use std::path::Path;
use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};

const FIRST_STEPS: &str = "\
First steps:
  sudo millrace demo                                route real traffic between two throwaway hosts
  millrace compile router.p4                        check a program
  sudo millrace run router.p4 -i 1@eth1 -i 2@eth2   forward with it
  sudo millrace ctl                                 fill its tables

Exit status: 0 success, 1 refused or failed, 2 wrong usage.";

/// A P4 switch for Linux hosts: compiles a program to machine code and runs it over AF_XDP
#[derive(Parser)]
#[command(name = "millrace", version, after_help = FIRST_STEPS, max_term_width = 110)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Args),
    Run(run::Args),
    Ctl(ctl::Args),
    Top(top::Args),
    Doctor(doctor::Args),
    Compile(compile::Args),
    Test(stf::Args),
    Trace(trace::Args),
    Replay(replay::Args),
    Bench(bench::Args),
    Graph(graph::Args),
    /// Run the dataplane by itself, as systemd does
    Dataplane(services::Args),
    /// Run the agent by itself, as systemd does
    Agent(services::Args),
    SimpleSwitchGrpc(run::bmv2::Args),
    /// Print the manual page
    #[command(hide = true)]
    Manual,
    /// Print the completion script for a shell
    #[command(hide = true)]
    Completions {
        shell: clap_complete::Shell,
    },
}

pub fn main() -> ExitCode {
    output::finish(parse().and_then(execute))
}

fn parse() -> Result<Command> {
    let words: Vec<_> = std::env::args_os().collect();
    let is_drop_in = words.first().is_some_and(|name| Path::new(name).ends_with(run::bmv2::NAME));
    if is_drop_in || words.get(1).is_some_and(|word| word == "simple-switch-grpc") {
        run::bmv2::check_dashes(&words)?;
    }
    Ok(if is_drop_in { Command::SimpleSwitchGrpc(Parser::parse()) } else { Cli::parse().command })
}

fn execute(command: Command) -> Result<()> {
    match command {
        Command::Demo(args) => demo::run(args),
        Command::Run(args) => run::run(args),
        Command::Ctl(args) => ctl::run(args),
        Command::Top(args) => top::run(args),
        Command::Doctor(args) => doctor::run(args),
        Command::Compile(args) => compile::run(args),
        Command::Test(args) => stf::run(args),
        Command::Trace(args) => trace::run(args),
        Command::Replay(args) => replay::run(args),
        Command::SimpleSwitchGrpc(args) => run::bmv2::run(args),
        Command::Bench(args) => bench::run(args),
        Command::Graph(args) => graph::run(args),
        Command::Dataplane(args) => services::dataplane(args),
        Command::Agent(args) => services::agent(args),
        Command::Manual => manual::page(),
        Command::Completions { shell } => manual::completions(shell),
    }
}
