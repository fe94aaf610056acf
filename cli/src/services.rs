//! `millrace dataplane` and `millrace agent`: the two processes by themselves.

use std::os::fd::AsFd;
use std::path::PathBuf;

use anyhow::Result;
use millrace_protocol::Config;

use crate::logging;
use crate::signals::Signals;

#[derive(clap::Args)]
pub struct Args {
    /// The configuration file, which both processes share
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

impl Args {
    fn start(&self) -> Result<Config> {
        let config = Config::load(&self.config)?;
        logging::start(&config.log)?;
        Ok(config)
    }
}

pub fn dataplane(args: Args) -> Result<()> {
    let (config, signals) = (args.start()?, Signals::catch()?);
    Ok(millrace_dataplane::run(config, signals.as_fd())?)
}

pub fn agent(args: Args) -> Result<()> {
    Ok(millrace_agent::run(args.start()?, &args.config)?)
}
