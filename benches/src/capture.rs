//! Capture files, for the contenders that are programs of their own.

use std::fs::File;
use std::io::BufWriter;
use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use millrace::pcap::{Reader, Writer};

/// Each packet comes with its time in microseconds.
pub fn write<'a>(path: &Path, packets: impl IntoIterator<Item = (u64, &'a [u8])>) -> Result<()> {
    let mut writer = Writer::new(BufWriter::new(File::create(path)?))?;
    packets.into_iter().try_for_each(|(time, bytes)| writer.write(Duration::from_micros(time), bytes))?;
    writer.flush()
}

/// The packets, each with its time in microseconds.
pub fn read(path: &Path) -> Result<Vec<(u64, Vec<u8>)>> {
    Reader::open(path)?.map(|frame| frame.map(|frame| (frame.time.as_micros() as u64, frame.bytes))).collect()
}
