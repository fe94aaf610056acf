//! `capture` and `trace`: the commands that last, and that `ctl` carries out itself.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use millrace_agent::commands::{self, quoted};
use millrace_agent::files::typed_path;
use millrace_agent::live::{Request, Tapped};
use millrace_ir::Schema;
use millrace_protocol::{Captured, Connection, Tap};

use crate::background::Background;
use crate::output::{Exit, count, note, say};
use crate::signals::Signals;
use crate::{pcap, story};

/// Packets a second, unless `rate` says otherwise.
const CAPTURE_RATE: u32 = 10_000;
const TRACE_RATE: u32 = 10;
/// How soon Ctrl-C and the end of `seconds` are noticed.
const HEARTBEAT: Duration = Duration::from_millis(50);

#[derive(Debug, PartialEq)]
pub struct Watch {
    /// Where a capture goes. A trace has none.
    file: Option<PathBuf>,
    tap: Tap,
    count: Option<u32>,
    seconds: Option<u32>,
}

impl Watch {
    /// `None` if the words are some other command.
    pub fn parse(words: &[&str]) -> Option<Result<Self>> {
        let parsed = match words {
            ["capture", file, options @ ..] => Self::with(Some(file), options),
            ["capture"] => Err(anyhow!("the file is missing")),
            ["trace", options @ ..] => Self::with(None, options),
            _ => return None,
        };
        Some(parsed.map_err(|error| anyhow!("{error}\nusage: {}", commands::usage(words[0]).unwrap_or_default())))
    }

    fn with(file: Option<&str>, options: &[&str]) -> Result<Self> {
        let explain = file.is_none();
        let per_second = if explain { TRACE_RATE } else { CAPTURE_RATE };
        let tap = Tap { port: None, received: explain, sent: false, dropped: false, explain, per_second };
        let mut watch = Self { file: file.map(typed_path), tap, count: None, seconds: None };
        ensure!(
            !matches!(file, Some("port" | "received" | "sent" | "dropped" | "count" | "seconds" | "rate")),
            "the file comes first"
        );
        let mut options = options.iter();
        while let Some(&option) = options.next() {
            let mut number = |least: u32| {
                let number = options.next().and_then(|word| word.parse().ok()).filter(|&number| number >= least);
                number.with_context(|| format!("`{option}` needs a whole number of {least} or more"))
            };
            match option {
                "port" => watch.tap.port = Some(number(0)?),
                "count" => watch.count = Some(number(1)?),
                "seconds" => watch.seconds = Some(number(1)?),
                "rate" => watch.tap.per_second = number(1)?,
                "received" if !explain => watch.tap.received = true,
                "sent" if !explain => watch.tap.sent = true,
                "dropped" if !explain => watch.tap.dropped = true,
                _ => bail!("{} is not an option of this command", quoted(option)),
            }
        }
        if !(watch.tap.received || watch.tap.sent || watch.tap.dropped) {
            (watch.tap.received, watch.tap.sent) = (true, true);
        }
        Ok(watch)
    }

    pub fn run(&self, socket: &Path) -> Result<()> {
        let mut agent = super::live(socket, Request::Tap(self.tap))?;
        if let Tapped::Failed(reason) = agent.receive().context("the switch did not answer")? {
            bail!(reason);
        }
        let Tally { packets, missed } = match &self.file {
            Some(path) => {
                let context = || format!("cannot write {}", path.display());
                let mut file = pcap::Writer::new(BufWriter::new(create(path).with_context(context)?))?;
                file.flush().with_context(context)?;
                self.each_packet(&mut agent, "capturing", |_, packet, _| {
                    let written = file.write(Duration::from_nanos(packet.time_ns), &packet.bytes);
                    match written.and_then(|()| file.flush()) {
                        Err(error) if error.downcast_ref().map(io::Error::kind) == Some(io::ErrorKind::BrokenPipe) => {
                            Err(Exit(0).into())
                        }
                        written => written.with_context(context),
                    }
                })?
            }
            None => {
                let doing = format!("tracing up to {} a second", count(self.tap.per_second, "packet"));
                self.each_packet(&mut agent, &doing, tell)?
            }
        };
        let skipped = if missed > 0 { format!(", {missed} skipped; `rate N` raises the limit") } else { String::new() };
        note!("{}{skipped}", count(packets, "packet"));
        Ok(())
    }

    /// Hands each packet to `handle`, with its number, until there are enough or the watch is stopped.
    fn each_packet(
        &self,
        agent: &mut Connection,
        doing: &str,
        mut handle: impl FnMut(usize, &Captured, &Schema) -> Result<()>,
    ) -> Result<Tally> {
        let stopper = Stopper::start(agent.stream().try_clone()?, self.seconds)?;
        note!("{doing}; Ctrl-C stops");
        let (mut tally, mut schema) = (Tally::default(), Schema::default());
        while self.count.is_none_or(|most| tally.packets < most as usize) {
            match agent.receive().unwrap_or_else(|_| Tapped::Failed("the agent has stopped".into())) {
                Tapped::Packet(packet) => {
                    tally = Tally { packets: tally.packets + 1, missed: packet.missed };
                    handle(tally.packets, &packet, &schema)?;
                }
                Tapped::Schema(new) => schema = *new,
                Tapped::Started => {}
                Tapped::Failed(_) if stopper.has_stopped() => break,
                Tapped::Failed(reason) => bail!("{reason}, after {}", count(tally.packets, "packet")),
            }
        }
        Ok(tally)
    }
}

#[derive(Default)]
struct Tally {
    packets: usize,
    /// Those that the tap skipped.
    missed: u64,
}

/// Shuts a stream down on a signal or when the time is up, which ends a read that waits on it.
struct Stopper {
    _thread: Background,
    stopped: Arc<AtomicBool>,
    /// Dropped after the thread's share, because it unblocks the signals of the thread that drops it.
    _signals: Arc<Signals>,
}

impl Stopper {
    fn start(stream: UnixStream, seconds: Option<u32>) -> Result<Self> {
        let (signals, stopped, start) = (Arc::new(Signals::catch()?), Arc::<AtomicBool>::default(), Instant::now());
        let (_signals, flag) = (Arc::clone(&signals), Arc::clone(&stopped));
        let is_over = move || seconds.is_some_and(|seconds| start.elapsed().as_secs() >= seconds.into());
        let _thread = Background::start("stopper", move |wanted| {
            while wanted.after(HEARTBEAT) {
                if signals.stop_requested() || is_over() {
                    flag.store(true, Ordering::SeqCst);
                    let _ = stream.shutdown(Shutdown::Both);
                    return;
                }
            }
        })?;
        Ok(Self { _thread, stopped, _signals })
    }

    fn has_stopped(&self) -> bool {
        self.stopped.load(Ordering::SeqCst)
    }
}

fn create(path: &Path) -> Result<Box<dyn Write>> {
    if path != "-" {
        return Ok(Box::new(File::create(path)?));
    }
    ensure!(!io::stdout().is_terminal(), "it is a terminal; try `| tcpdump -nr -`");
    Ok(Box::new(io::stdout()))
}

fn tell(number: usize, packet: &Captured, schema: &Schema) -> Result<()> {
    let port = packet.port.map_or(String::new(), |port| format!(" on port {port}"));
    let (seconds, micros) = (packet.time_ns / 1_000_000_000, packet.time_ns / 1000 % 1_000_000);
    let time = format!("{:02}:{:02}:{:02}.{micros:06} UTC", seconds / 3600 % 24, seconds / 60 % 60, seconds % 60);
    let story = story::tell(&packet.steps, schema).join("\n");
    say!("packet {number}: {}{port} at {time}\n{story}\n", count(packet.bytes.len(), "byte"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(line: &str) -> Result<Watch, String> {
        Watch::parse(&line.split(' ').collect::<Vec<_>>()).unwrap().map_err(|error| error.to_string())
    }

    #[test]
    fn a_capture_takes_both_directions_unless_told() {
        let points = |line| parse(line).map(|Watch { tap, .. }| (tap.received, tap.sent, tap.dropped));
        assert_eq!(points("capture f port 1"), Ok((true, true, false)));
        assert_eq!(points("capture f dropped count 3"), Ok((false, false, true)));
        for line in ["capture", "capture dropped", "capture f port", "trace rate 0", "trace sent"] {
            assert!(parse(line).unwrap_err().contains("usage: "), "{line}");
        }
    }
}
