//! `millrace dataplane` and `millrace agent`: the two processes by themselves.

use std::os::fd::AsFd;
use std::path::PathBuf;

use anyhow::Result;
use millrace_protocol::Config;

use crate::signals::Signals;
use crate::{logging, output};

#[derive(clap::Args)]
pub struct Args {
    /// The configuration file, which both processes share
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

fn start_log(config: Config) -> Result<Config> {
    output::set_format(config.log.format);
    logging::start(&config.log).map(|()| config)
}

pub fn dataplane(args: Args) -> Result<()> {
    let (config, signals) = (start_log(Config::load_for_dataplane(&args.config)?)?, Signals::catch()?);
    Ok(millrace_dataplane::run(config, signals.as_fd())?)
}

pub fn agent(args: Args) -> Result<()> {
    Ok(millrace_agent::run(start_log(Config::load(&args.config)?)?, &args.config)?)
}
