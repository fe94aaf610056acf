//! `millrace bench`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use clap::ValueHint;
use millrace_engine::{Fate, HEADROOM, MAX_BATCH, Packet, Sink, TAILROOM, Worker};
use millrace_ir::DropReason;
use millrace_ir::limits::MAX_PACKET_BYTES;

use crate::offline::{Engine, Setup};
use crate::output::{self, count, say, warn};
use crate::pcap::Reader;

/// The most of a capture that is held in memory.
const MAX_CAPTURE_PACKETS: usize = 1 << 22;
const MAX_CAPTURE_BYTES: usize = 1 << 30;
/// The packets that are copied into their buffers before the clock starts, as a NIC would have them ready.
const BURST: usize = 4 * MAX_BATCH;
const CACHE_LINE: usize = 64;
const WARM_UP: Duration = Duration::from_millis(100);
const SAMPLE: Duration = Duration::from_millis(20);
const MEASUREMENT: Duration = Duration::from_secs(1);

/// Measure a program's packets per second on one core, in memory
///
/// The capture is replayed for about a second, through the same code and tables that a running switch uses. Only the
/// pipeline is timed, so a real port adds its own cost. With few flows the tables stay in the cache, and look faster
/// than they would be under real traffic.
#[derive(clap::Args)]
pub struct Args {
    /// The port that the packets arrive on
    #[arg(long, value_name = "N")]
    port: u32,
    /// A pcap or pcapng file of the packets
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pcap: PathBuf,
    /// What runs the program
    #[arg(long, value_enum, default_value_t)]
    engine: Engine,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    setup: Setup,
}

pub fn run(args: Args) -> Result<()> {
    let capture = Capture::read(&args.pcap)?;
    let mut switch = args.setup.start(args.engine)?;
    let mut bench = Bench::new(&mut switch.worker, &capture, args.port);
    bench.sample(WARM_UP);
    bench.tally = Tally::default();
    let (start, mut samples) = (Instant::now(), Vec::new());
    while samples.is_empty() || start.elapsed() < MEASUREMENT {
        samples.push(bench.sample(SAMPLE));
    }
    samples.sort_by(f64::total_cmp);
    let [fast, median, slow] = [1, 2, 3].map(|quarter| samples[samples.len() * quarter / 4]);
    let Tally { received, forwarded, dropped } = bench.tally;
    let (mpps, all_dropped) = (1e3 / median, dropped.values().sum::<usize>());
    if forwarded == 0 {
        warn("no packet was forwarded, so this is the speed of dropping; `millrace trace` shows why");
    }
    if args.json {
        let result = serde_json::json!({
            "mpps": mpps, "ns_per_packet": median, "received": received, "forwarded": forwarded, "dropped": all_dropped,
        });
        return say!("{result}");
    }
    say!("{mpps:.2} Mpps, {median:.1} ns a packet (half of the samples are from {fast:.1} to {slow:.1} ns)")?;
    say!("received {}: the capture's {}, replayed", count(received, "packet"), capture.lengths.len())?;
    say!("forwarded {}", count(forwarded, "packet"))?;
    dropped.iter().try_for_each(|(&why, &packets)| say!("{}", output::dropped(packets, why)))
}

/// Packets, back to back.
#[derive(Default)]
struct Capture {
    bytes: Vec<u8>,
    lengths: Vec<usize>,
}

impl Capture {
    fn read(path: &Path) -> Result<Self> {
        let (mut capture, name) = (Self::default(), path.display());
        for (number, frame) in (1..).zip(Reader::open(path)?) {
            let bytes = frame?.bytes;
            ensure!(
                bytes.len() <= MAX_PACKET_BYTES as usize,
                "{name}: packet {number} has {} bytes, and the limit is {MAX_PACKET_BYTES}; capture with GRO and TSO off",
                bytes.len()
            );
            if number > MAX_CAPTURE_PACKETS || capture.bytes.len() + bytes.len() > MAX_CAPTURE_BYTES {
                warn(format_args!("{name} is very large, so only its first {} packets are used", number - 1));
                break;
            }
            capture.lengths.push(bytes.len());
            capture.bytes.extend(bytes);
        }
        ensure!(!capture.lengths.is_empty(), "{name} has no packets");
        Ok(capture)
    }

    fn packets(&self) -> impl Iterator<Item = &[u8]> {
        self.lengths.iter().scan(&self.bytes[..], |rest, &length| rest.split_off(..length))
    }
}

/// A copy counts like a packet, so more may leave than were received.
#[derive(Default)]
struct Tally {
    received: usize,
    forwarded: usize,
    dropped: BTreeMap<DropReason, usize>,
}

impl Tally {
    fn count(&mut self, fate: Fate) {
        match fate {
            Fate::Send(_) => self.forwarded += 1,
            Fate::Drop(why) => *self.dropped.entry(why).or_default() += 1,
        }
    }
}

impl Sink for Tally {
    /// These are counted once the clock has stopped.
    fn finished(&mut self, _: &[Packet<'_>]) {}

    fn copy(&mut self, fate: Fate, _: &[u8]) {
        self.count(fate);
    }

    fn notice(&mut self, _: &[u64]) {}
}

struct Bench<'a> {
    worker: &'a mut Worker,
    capture: &'a Capture,
    port: u32,
    buffers: Vec<u8>,
    buffer_bytes: usize,
    started: Instant,
    tally: Tally,
}

impl<'a> Bench<'a> {
    fn new(worker: &'a mut Worker, capture: &'a Capture, port: u32) -> Self {
        let longest = capture.lengths.iter().max().unwrap_or(&0);
        // An odd number of lines spreads the headers over the whole cache.
        let buffer_bytes = ((HEADROOM + longest + TAILROOM).div_ceil(CACHE_LINE) | 1) * CACHE_LINE;
        let buffers = vec![0; BURST * buffer_bytes + CACHE_LINE];
        Self { worker, capture, port, buffers, buffer_bytes, started: Instant::now(), tally: Tally::default() }
    }

    /// Replays the whole capture until `at_least` has passed, and returns the nanoseconds for each packet.
    fn sample(&mut self, at_least: Duration) -> f64 {
        let (start, before, mut busy) = (Instant::now(), self.tally.received, Duration::ZERO);
        let capture = self.capture;
        while self.tally.received == before || start.elapsed() < at_least {
            // A short capture is repeated to fill the batches.
            let mut packets = (0..BURST.div_ceil(capture.lengths.len())).flat_map(|_| capture.packets()).peekable();
            while packets.peek().is_some() {
                busy += self.burst(&mut packets);
            }
        }
        busy.as_nanos() as f64 / (self.tally.received - before) as f64
    }

    fn burst<'b>(&mut self, arrivals: impl Iterator<Item = &'b [u8]>) -> Duration {
        let lead = self.buffers.as_ptr().align_offset(CACHE_LINE);
        let buffers = self.buffers[lead..].chunks_exact_mut(self.buffer_bytes);
        let mut packets = Vec::with_capacity(BURST);
        for (buffer, bytes) in buffers.zip(arrivals) {
            buffer[HEADROOM..][..bytes.len()].copy_from_slice(bytes);
            packets.push(Packet::new(buffer, HEADROOM, bytes.len(), self.port));
        }
        let start = Instant::now();
        let now_ns = (start - self.started).as_nanos() as u64;
        for batch in packets.chunks_mut(MAX_BATCH) {
            self.worker.process(batch, now_ns, &mut self.tally);
            self.worker.drain(now_ns, &mut self.tally);
        }
        let time = start.elapsed();
        self.tally.received += packets.len();
        packets.iter().filter_map(Packet::fate).for_each(|fate| self.tally.count(fate));
        time
    }
}
