//! `capture` and `trace`: the commands that last, and that `ctl` carries out itself.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use millrace_agent::commands;
use millrace_agent::live::{Request, Tapped};
use millrace_ir::Schema;
use millrace_protocol::{Captured, Connection, Tap};

use crate::output::{Exit, count, note, quoted, say};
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
        let mut watch = Self { file: file.map(PathBuf::from), tap, count: None, seconds: None };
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
        let (packets, missed) = match &self.file {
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
                let doing = format!("tracing up to {} a second", count(self.tap.per_second as usize, "packet"));
                self.each_packet(&mut agent, &doing, tell)?
            }
        };
        let skipped = if missed > 0 { format!(", {missed} skipped; `rate N` raises the limit") } else { String::new() };
        note!("{}{skipped}", count(packets, "packet"));
        Ok(())
    }

    /// Returns the number of packets that were handled, and of those that the tap skipped.
    fn each_packet(
        &self,
        agent: &mut Connection,
        doing: &str,
        mut handle: impl FnMut(usize, &Captured, &Schema) -> Result<()>,
    ) -> Result<(usize, u64)> {
        let (signals, stream) = (&Signals::catch()?, agent.stream().try_clone()?);
        note!("{doing}; Ctrl-C stops");
        let (running, ended) = mpsc::channel();
        thread::scope(|scope| {
            let stopper = scope.spawn(move || self.stop_when_asked(signals, &stream, &ended));
            let (mut packets, mut missed, mut schema) = (0, 0, Schema::default());
            let (running, mut broken) = (running, None);
            while broken.is_none() && self.count.is_none_or(|most| packets < most as usize) {
                match agent.receive() {
                    Ok(Tapped::Packet(packet)) => {
                        (packets, missed) = (packets + 1, packet.missed);
                        handle(packets, &packet, &schema)?;
                    }
                    Ok(Tapped::Schema(new)) => schema = *new,
                    Ok(Tapped::Started) => {}
                    Ok(Tapped::Failed(reason)) => broken = Some(reason),
                    Err(_) => broken = Some("the agent has stopped".into()),
                }
            }
            drop::<mpsc::Sender<()>>(running);
            match broken {
                Some(reason) if !stopper.join().unwrap_or(false) => {
                    bail!("{reason}, after {}", count(packets, "packet"))
                }
                _ => Ok((packets, missed)),
            }
        })
    }

    /// Shuts `stream` down on a signal or when the time is up, and says whether it did.
    fn stop_when_asked(&self, signals: &Signals, stream: &UnixStream, ended: &mpsc::Receiver<()>) -> bool {
        let start = Instant::now();
        while ended.recv_timeout(HEARTBEAT) == Err(RecvTimeoutError::Timeout) {
            if signals.stop_requested()
                || self.seconds.is_some_and(|seconds| start.elapsed().as_secs() >= seconds.into())
            {
                return stream.shutdown(Shutdown::Both).is_ok();
            }
        }
        false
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
