//! `millrace replay`.

use std::collections::btree_map::{BTreeMap, Entry};
use std::fs::{self, File, Permissions};
use std::io::BufWriter;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::ValueHint;
use tempfile::TempPath;

use crate::files;
use crate::offline::{Engine, Outcome, Setup};
use crate::output::{count, dropped, say, warn};
use crate::pcap::{Frame, Reader, Writer};

/// Each port has an open file.
const MAX_OUTPUT_PORTS: usize = 512;

/// Run captures through a program offline, and write one capture for each port that sends
///
/// Packets arrive in the order of their timestamps, which are also the clock of meters and queues.
#[derive(clap::Args)]
pub struct Args {
    /// A pcap or pcapng file of the packets that arrive on a port
    #[arg(short, long = "input", value_name = "PORT@FILE", required = true, value_parser = input)]
    inputs: Vec<(u32, PathBuf)>,
    /// Where to write port-N.pcap
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    out: PathBuf,
    #[command(flatten)]
    setup: Setup,
}

fn input(text: &str) -> Result<(u32, PathBuf)> {
    let parts = text.split_once('@').and_then(|(port, path)| Some((port.parse().ok()?, path.into())));
    parts.context("expected PORT@FILE, such as 1@in.pcap")
}

/// A capture that is being read, and its next frame.
struct Input {
    port: u32,
    next: Option<Frame>,
    rest: Reader,
}

/// A capture under a temporary name, so that a replay that fails leaves the last one's results as they were.
struct Output {
    writer: Writer<BufWriter<File>>,
    path: TempPath,
    packets: usize,
}

struct Outputs<'a> {
    directory: &'a Path,
    /// The time of the first frame, when the switch's clock is zero.
    start: Duration,
    ports: BTreeMap<u32, Output>,
}

pub fn run(args: Args) -> Result<()> {
    let open = |(port, path): &(u32, PathBuf)| -> Result<Input> {
        let mut rest = Reader::open(path)?;
        Ok(Input { port: *port, next: rest.next().transpose()?, rest })
    };
    let mut inputs = args.inputs.iter().map(open).collect::<Result<Vec<_>>>()?;
    let mut switch = args.setup.start(Engine::Jit)?;
    fs::create_dir_all(&args.out).with_context(|| format!("cannot make {}", args.out.display()))?;

    let time = |input: &Input| input.next.as_ref().map(|frame| frame.time);
    let start = inputs.iter().filter_map(time).min().unwrap_or_default();
    let mut outputs = Outputs { directory: &args.out, start, ports: BTreeMap::new() };
    let (mut outcome, mut received) = (Outcome::default(), 0);
    while let Some(input) = inputs.iter_mut().filter(|input| input.next.is_some()).min_by_key(|input| time(input)) {
        if let Some(frame) = std::mem::replace(&mut input.next, input.rest.next().transpose()?) {
            switch.advance(frame.nanoseconds_since(start), &mut outcome);
            switch.inject(input.port, &frame.bytes, &mut outcome);
            outputs.take(&mut outcome)?;
            received += 1;
        }
    }
    switch.settle(&mut outcome);
    outputs.take(&mut outcome)?;

    let mut lines = vec![format!("received {}", count(received, "packet"))];
    lines.extend(outputs.finish(&args.inputs)?);
    lines.extend(outcome.dropped.iter().map(|(&why, &packets)| dropped(packets, why)));
    say!("{}", lines.join("\n"))
}

impl Outputs<'_> {
    fn path(&self, port: u32) -> PathBuf {
        self.directory.join(format!("port-{port}.pcap"))
    }

    fn take(&mut self, outcome: &mut Outcome) -> Result<()> {
        for sent in outcome.sent.drain(..) {
            let time = self.start.saturating_add(Duration::from_nanos(sent.time_ns));
            self.write(sent.port, time, &sent.bytes)
                .with_context(|| format!("cannot write {}", self.path(sent.port).display()))?;
        }
        Ok(())
    }

    fn write(&mut self, port: u32, time: Duration, bytes: &[u8]) -> Result<()> {
        let has_room = self.ports.len() < MAX_OUTPUT_PORTS;
        let output = match self.ports.entry(port) {
            Entry::Occupied(output) => output.into_mut(),
            Entry::Vacant(place) => {
                ensure!(has_room, "the program sends on more than {MAX_OUTPUT_PORTS} ports");
                let file =
                    tempfile::Builder::new().permissions(Permissions::from_mode(0o666)).tempfile_in(self.directory)?;
                let (file, path) = file.into_parts();
                place.insert(Output { writer: Writer::new(BufWriter::new(file))?, path, packets: 0 })
            }
        };
        output.packets += 1;
        output.writer.write(time, bytes)
    }

    /// Gives the captures their names, and returns a line about each.
    fn finish(mut self, inputs: &[(u32, PathBuf)]) -> Result<Vec<String>> {
        let paths: Vec<_> = self.ports.keys().map(|&port| self.path(port)).collect();
        for (output, path) in self.ports.values_mut().zip(&paths) {
            inputs.iter().try_for_each(|(_, input)| files::protect(input, path))?;
            output.writer.flush().with_context(|| format!("cannot write {}", path.display()))?;
        }
        for file in fs::read_dir(self.directory)?.flatten() {
            let port = || file.file_name().to_str()?.strip_prefix("port-")?.strip_suffix(".pcap")?.parse::<u32>().ok();
            if port().is_some_and(|port| !self.ports.contains_key(&port)) {
                warn(format_args!("{} is not from this replay", file.path().display()));
            }
        }
        let name = |((port, output), path): ((u32, Output), PathBuf)| {
            let named = output.path.persist(&path).map_err(|failed| failed.error);
            named.with_context(|| format!("cannot write {}", path.display()))?;
            Ok(format!("sent {} on port {port}: {}", count(output.packets, "packet"), path.display()))
        };
        self.ports.into_iter().zip(paths).map(name).collect()
    }
}
