//! `millrace top`.

mod layout;
mod scroll;
mod view;

use std::io::{self, IsTerminal};
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use millrace_agent::metrics::Snapshot;
use nix::sys::signal::{SigSet, Signal};
use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyModifiers};
use ratatui::layout::{Constraint, Layout};
use ratatui::style::Stylize;
use ratatui::text::Line;

use self::scroll::Scroll;
use crate::ctl::snapshot;
use crate::output::say;
use crate::signals::Signals;
use crate::sockets::SocketArgs;

/// How soon a signal is noticed.
const HEARTBEAT: Duration = Duration::from_millis(100);

/// Watch a running switch: ports, drops, workers and tables
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    socket: SocketArgs,
    /// Seconds between updates
    #[arg(short = 'd', long, value_name = "SECONDS", default_value = "1", value_parser = interval)]
    interval: Duration,
    /// Print one view and exit, as when the output is not a terminal
    #[arg(long)]
    once: bool,
}

fn interval(text: &str) -> Result<Duration> {
    let seconds = text.parse().ok().filter(|seconds| (0.1..=3600.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).context("expected a number from 0.1 to 3600")
}

pub fn run(args: Args) -> Result<()> {
    let socket = args.socket.find()?;
    let first = snapshot(&socket)?;
    if args.once || !io::stdout().is_terminal() {
        std::thread::sleep(args.interval);
        return view::lines(&first, &snapshot(&socket)?)
            .iter()
            .try_for_each(|line| say!("{}", line.to_string().trim_end()));
    }
    let signals = Signals::catch()?;
    // After a hangup there is no terminal to restore, and reading it would never end.
    SigSet::from(Signal::SIGHUP).thread_unblock()?;
    let mut terminal = ratatui::try_init().context("cannot take over the terminal")?;
    let watched = watch(&mut terminal, &signals, &socket, args.interval, first);
    let _ = terminal.show_cursor();
    let _ = ratatui::try_restore();
    // Dropping it would complain, and so panic, if the terminal has hung up.
    std::mem::forget(terminal);
    watched
}

fn watch(
    terminal: &mut DefaultTerminal,
    signals: &Signals,
    socket: &Path,
    interval: Duration,
    mut last: Snapshot,
) -> Result<()> {
    let (mut lines, mut scroll, mut updated) = (view::lines(&last, &last), Scroll::default(), Instant::now());
    let footer = Line::from(format!(" q quit   ← ↑ ↓ → scroll   {}", socket.display())).reversed();
    while !signals.stop_requested() {
        if updated.elapsed() >= interval {
            updated = Instant::now();
            lines = match snapshot(socket) {
                Ok(now) => view::lines(&std::mem::replace(&mut last, now), &last),
                Err(error) => vec![Line::from(format!("{error:#}")).red(), Line::from("trying again...")],
            };
        }
        terminal.draw(|frame| {
            let [body, bottom] = Layout::vertical([Constraint::Fill(1), Constraint::Length(1)]).areas(frame.area());
            scroll.show(&lines, body, frame.buffer_mut());
            frame.render_widget(&footer, bottom);
        })?;
        if event::poll(HEARTBEAT)?
            && let Event::Key(key) = event::read()?
        {
            match key.code {
                KeyCode::Char('q') | KeyCode::Esc => break,
                KeyCode::Char('c') if key.modifiers.contains(KeyModifiers::CONTROL) => break,
                other => scroll.press(other),
            }
        }
    }
    Ok(())
}
