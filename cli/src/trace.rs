//! `millrace trace`.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use millrace_engine::Effects;

use crate::offline::{Engine, Offline, Outcome, Setup};
use crate::output::{count, say};
use crate::{hex, pcap, story};

/// Explain a packet's way through a program: states, keys, hits, changed fields and fate
///
/// The packets of a capture go through one after another, so each sees the registers as the last one left them.
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("packets").required(true))]
pub struct Args {
    /// The port that the packet arrives on
    #[arg(long, value_name = "N")]
    port: u32,
    /// The packet, in hex digits
    #[arg(long, value_name = "BYTES", group = "packets", value_parser = packet)]
    hex: Option<Box<[u8]>>,
    /// A pcap or pcapng file of packets
    #[arg(long, value_name = "FILE", group = "packets")]
    pcap: Option<PathBuf>,
    #[command(flatten)]
    setup: Setup,
}

/// Takes the bytes as Wireshark, tcpdump or a C array would give them.
fn packet(text: &str) -> Result<Box<[u8]>> {
    let words: Vec<_> = text.split(|c: char| c.is_whitespace() || c == ':' || c == ',').collect();
    let bytes = hex::packet(&words.iter().map(|word| word.strip_prefix("0x").unwrap_or(word)).collect::<String>())?;
    ensure!(!bytes.is_empty(), "the packet is empty");
    Ok(bytes.into())
}

pub fn run(args: Args) -> Result<()> {
    let frames = args.pcap.as_deref().map(pcap::Reader::open).transpose()?;
    let mut switch = args.setup.start(Engine::Interpreter)?;
    let Some(frames) = frames else { return explain(&switch, 1, args.port, &args.hex.unwrap_or_default()) };
    let mut start = None;
    for (number, frame) in (1..).zip(frames) {
        let frame = frame?;
        switch.advance(frame.nanoseconds_since(*start.get_or_insert(frame.time)), &mut Outcome::default());
        explain(&switch, number, args.port, &frame.bytes)?;
    }
    ensure!(start.is_some(), "{} has no packets", args.pcap.unwrap_or_default().display());
    Ok(())
}

fn explain(switch: &Offline, number: usize, port: u32, bytes: &[u8]) -> Result<()> {
    let story = story::tell(&switch.explain(port, bytes, Effects::Keep), switch.schema()).join("\n");
    let gap = if number > 1 { "\n" } else { "" };
    say!("{gap}packet {number}: {} on port {port}\n{story}", count(bytes.len(), "byte"))
}
