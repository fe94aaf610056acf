//! Capture files: pcap and pcapng in, pcap out.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Chain, Cursor, Read, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapReader, PcapTsResolution, PcapWriter};
use pcap_file::pcapng::{Block, PcapNgReader};
use pcap_file::{DataLink, Endianness};

use crate::output::{count, warn};

/// The file after its first bytes have been looked at, which a pipe cannot give twice.
type Source = Chain<Cursor<Vec<u8>>, File>;

pub struct Frame {
    /// Since the Unix epoch.
    pub time: Duration,
    pub bytes: Vec<u8>,
}

impl Frame {
    /// Zero for a frame from before `start`.
    pub fn nanoseconds_since(&self, start: Duration) -> u64 {
        self.time.saturating_sub(start).as_nanos().try_into().unwrap_or(u64::MAX)
    }
}

/// The frames of a capture, in the order of the file.
pub struct Reader {
    path: PathBuf,
    format: Format,
    frames: usize,
    /// The frames of which the capture kept only the start.
    cut: usize,
}

enum Format {
    Pcap(PcapReader<Source>),
    PcapNg(Box<PcapNgReader<Source>>),
}

/// A frame, and the length that it had on the wire.
type Record = (Frame, u32);

impl Reader {
    pub fn open(path: &Path) -> Result<Self> {
        let format = Format::open(path).with_context(|| format!("cannot read {}", path.display()))?;
        Ok(Self { path: path.to_owned(), format, frames: 0, cut: 0 })
    }
}

impl Iterator for Reader {
    type Item = Result<Frame>;

    fn next(&mut self) -> Option<Result<Frame>> {
        let path = self.path.display();
        match self.format.next() {
            Ok(Some((frame, length))) => {
                self.frames += 1;
                self.cut += usize::from(length as usize > frame.bytes.len());
                Some(Ok(frame))
            }
            Ok(None) => {
                if self.cut > 0 {
                    let cut = count(std::mem::take(&mut self.cut), "packet");
                    warn(format_args!("{path} holds only the start of {cut}; capture with a larger snapshot length"));
                }
                None
            }
            Err(error) => Some(Err(plain(error).context(format!("{path}: packet {}", self.frames + 1)))),
        }
    }
}

impl Format {
    fn open(path: &Path) -> Result<Self> {
        let (file, mut magic) = (File::open(path)?, Vec::new());
        (&file).take(4).read_to_end(&mut magic)?;
        let source = Cursor::new(magic.clone()).chain(file);
        match magic[..] {
            [0x0a, 0x0d, 0x0d, 0x0a] => Ok(Self::PcapNg(Box::new(PcapNgReader::new(source).map_err(plain)?))),
            [0xa1, 0xb2, _, _] | [_, _, 0xb2, 0xa1] => Ok(Self::Pcap(PcapReader::new(source).map_err(plain)?)),
            [0x1f, 0x8b, ..] => bail!("it is compressed; unpack it with gunzip first"),
            [] => bail!("it is empty"),
            _ => bail!("it is neither a pcap nor a pcapng file"),
        }
    }

    fn next(&mut self) -> Result<Option<Record>> {
        let record = |time, bytes: Cow<'_, [u8]>, length| (Frame { time, bytes: bytes.into_owned() }, length);
        match self {
            Self::Pcap(reader) => {
                let header = reader.header();
                check_link(header.datalink)?;
                // Raw, because tools write packets longer than the snapshot length that they declare.
                let Some(packet) = reader.next_raw_packet().transpose()? else { return Ok(None) };
                let tick = if header.ts_resolution == PcapTsResolution::MicroSecond { 1000 } else { 1 };
                let fraction = Duration::from_nanos(u64::from(packet.ts_frac) * tick);
                Ok(Some(record(Duration::from_secs(packet.ts_sec.into()) + fraction, packet.data, packet.orig_len)))
            }
            Self::PcapNg(reader) => loop {
                let Some((block, _)) = reader.next_block().transpose()? else { return Ok(None) };
                let (interface, found) = match block {
                    Block::EnhancedPacket(p) => (p.interface_id, record(p.timestamp, p.data, p.original_len)),
                    Block::Packet(p) => (p.interface_id.into(), record(p.timestamp, p.data, p.original_len)),
                    Block::SimplePacket(p) => {
                        let unpadded = &p.data[..p.data.len().min(p.original_len as usize)];
                        (0, record(Duration::ZERO, unpadded.into(), p.original_len))
                    }
                    _ => continue,
                };
                check_link(reader.interfaces().get(interface as usize).context("it names no interface")?.linktype)?;
                return Ok(Some(found));
            },
        }
    }
}

/// BMv2's tools write the link type `NULL` over whole frames.
fn check_link(link: DataLink) -> Result<()> {
    ensure!(
        matches!(link, DataLink::ETHERNET | DataLink::NULL | DataLink::USER0),
        "its link type is {link:?}, so it has no Ethernet header; capture on one Ethernet interface, not on `any`"
    );
    Ok(())
}

fn plain(error: impl Into<anyhow::Error>) -> anyhow::Error {
    let error = error.into();
    let kind = error.root_cause().downcast_ref().map(io::Error::kind);
    if kind == Some(io::ErrorKind::UnexpectedEof) { anyhow!("the file is cut short") } else { error }
}

/// Writes Ethernet frames as pcap, with nanosecond timestamps.
pub struct Writer<W: Write>(PcapWriter<W>);

impl<W: Write> Writer<W> {
    pub fn new(out: W) -> Result<Self> {
        let header = PcapHeader {
            ts_resolution: PcapTsResolution::NanoSecond,
            endianness: Endianness::native(),
            ..PcapHeader::default()
        };
        Ok(Self(PcapWriter::with_header(out, header).map_err(cause)?))
    }

    pub fn write(&mut self, time: Duration, bytes: &[u8]) -> Result<()> {
        self.0.write_packet(&PcapPacket::new(time, bytes.len() as u32, bytes)?).map(drop).map_err(cause)
    }

    pub fn flush(&mut self) -> Result<()> {
        self.0.flush().map_err(cause)
    }
}

/// What the system said, without the name of the field that was being written.
fn cause(error: pcap_file::pcap::PcapWriteError) -> anyhow::Error {
    use pcap_file::pcap::PcapWriteError::{FieldWriteFailed, Io};
    match error {
        Io(error) | FieldWriteFailed(_, error) => error.into(),
        other => other.into(),
    }
}
