//! The manual page and the shell completions, for packagers.

use std::io::Write;

use anyhow::Result;
use clap::{Arg, Args, Command, CommandFactory, ValueHint};
use clap_complete::Shell;
use clap_mangen::Man;
use millrace_agent::commands;

use crate::sockets::SocketArgs;
use crate::{Cli, output};

/// One page, with a section for each subcommand.
pub fn page() -> Result<()> {
    let mut command = Cli::command().disable_help_subcommand(true);
    command.build();
    let (manual, mut page) = (Man::new(command.clone()), Vec::new());
    manual.render_title(&mut page)?;
    manual.render_name_section(&mut page)?;
    manual.render_synopsis_section(&mut page)?;
    manual.render_description_section(&mut page)?;
    for subcommand in command.get_subcommands().filter(|subcommand| !subcommand.is_hide_set()) {
        let (manual, mut section) = (Man::new(subcommand.clone()), Vec::new());
        // The manual's own synopsis lists every option, and none of their values.
        let usage = subcommand.clone().render_usage().to_string().replace('-', "\\-");
        writeln!(section, ".SH SYNOPSIS\n{}", usage.trim_start_matches("Usage: "))?;
        manual.render_description_section(&mut section)?;
        manual.render_options_section(&mut section)?;
        let section = String::from_utf8_lossy(&section).replace(".SH ", ".SS ");
        page.extend(format!(".SH \"MILLRACE {}\"\n{section}", subcommand.get_name().to_uppercase()).bytes());
    }
    manual.render_extra_section(&mut page)?;
    output::write(String::from_utf8_lossy(&page).replace(".SH EXTRA", ".SH NOTES").as_bytes())
}

pub fn completions(shell: Shell) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(
        shell,
        &mut Cli::command().mut_subcommand("ctl", with_runtime_commands),
        "millrace",
        &mut script,
    );
    output::write(&script)
}

/// `ctl` as if each runtime command were a subcommand, which is what every shell's script can complete.
fn with_runtime_commands(ctl: Command) -> Command {
    let arguments = Arg::new("arguments").num_args(0..).value_hint(ValueHint::FilePath);
    let subcommand = |(name, summary)| Command::new(name).about(summary).disable_help_flag(true).arg(&arguments);
    SocketArgs::augment_args(Command::new("ctl"))
        .about(ctl.get_about().cloned().unwrap_or_default())
        .disable_help_subcommand(true)
        .subcommands(commands::summaries().map(subcommand))
}
