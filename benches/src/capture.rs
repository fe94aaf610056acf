//! Capture files, for the contenders that are programs of their own.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context as _, Result};
use pcap_file::pcap::{PcapPacket, PcapReader, PcapWriter};

/// Each packet comes with its time in microseconds.
pub fn write<'a>(path: &Path, packets: impl IntoIterator<Item = (u64, &'a [u8])>) -> Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    let mut writer = PcapWriter::new(&mut file)?;
    for (time, bytes) in packets {
        writer.write_packet(&PcapPacket::new(Duration::from_micros(time), bytes.len() as u32, bytes)?)?;
    }
    Ok(file.flush()?)
}

/// The packets, each with its time in microseconds.
pub fn read(path: &Path) -> Result<Vec<(u64, Vec<u8>)>> {
    let mut reader = PcapReader::new(File::open(path).with_context(|| format!("reading {}", path.display()))?)?;
    let per_microsecond =
        if reader.header().ts_resolution == pcap_file::pcap::PcapTsResolution::MicroSecond { 1 } else { 1000 };
    let mut packets = Vec::new();
    // Raw, because BMv2 declares a snapshot length of zero.
    while let Some(packet) = reader.next_raw_packet().transpose()? {
        let time = u64::from(packet.ts_sec) * 1_000_000 + u64::from(packet.ts_frac) / per_microsecond;
        packets.push((time, packet.data.into_owned()));
    }
    Ok(packets)
}
