//! The `--pcap` of `simple_switch_grpc`: two capture files for each port, written for as long as the switch runs.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::BufWriter;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use millrace_protocol::{Captured, Client, Config, Point, Stream, Tap};
use tracing::warn;

use crate::background::{Background, Wanted};
use crate::pcap::Writer;

const PACKETS_PER_SECOND: u32 = 100_000;
/// The pause between attempts to reach a dataplane that is being restarted.
const RETRY: Duration = Duration::from_millis(200);

pub struct Recorder {
    /// By port, and whether the packets are received.
    files: HashMap<(u32, bool), Writer<BufWriter<File>>>,
    dataplane: PathBuf,
    has_missed: bool,
}

impl Recorder {
    pub fn new(directory: &Path, config: &Config) -> Result<Self> {
        fs::create_dir_all(directory).with_context(|| format!("cannot make {}", directory.display()))?;
        let mut files = HashMap::new();
        for port in &config.ports {
            for (received, way) in [(true, "in"), (false, "out")] {
                let path = directory.join(format!("{}_{way}.pcap", port.interface));
                let create = || -> Result<_> {
                    let mut writer = Writer::new(BufWriter::new(File::create(&path)?))?;
                    writer.flush().map(|()| writer)
                };
                let file = create().with_context(|| format!("cannot write {}", path.display()))?;
                files.insert((port.number, received), file);
            }
        }
        Ok(Self { files, dataplane: config.dataplane_socket(), has_missed: false })
    }

    /// Packets are captured from the moment that this returns. Drop the result once the dataplane has stopped, to wait
    /// for the last of them to be written.
    pub fn start(mut self) -> Result<Background> {
        let mut stream = Some(self.tap()?);
        let record = move |wanted: Wanted| {
            loop {
                while let Some(Ok(packet)) = stream.as_mut().map(Stream::receive) {
                    if let Err(error) = self.write(&packet) {
                        return warn!("--pcap has stopped recording: {error:#}");
                    }
                }
                if !wanted.after(RETRY) {
                    return;
                }
                stream = self.tap().ok();
            }
        };
        Ok(Background::start("pcap", record)?)
    }

    fn tap(&self) -> Result<Stream<Captured>> {
        let tap = Tap {
            port: None,
            received: true,
            sent: true,
            dropped: false,
            explain: false,
            per_second: PACKETS_PER_SECOND,
        };
        Ok(Client::connect(&self.dataplane)?.tap(tap)?)
    }

    fn write(&mut self, packet: &Captured) -> Result<()> {
        if packet.missed > 0 && !std::mem::replace(&mut self.has_missed, true) {
            warn!("--pcap cannot keep up, so the capture files miss packets; forwarding is not affected");
        }
        let file = packet.port.and_then(|port| self.files.get_mut(&(port, packet.point == Point::Received)));
        let Some(file) = file else { return Ok(()) };
        // People read these files while the switch runs.
        file.write(Duration::from_nanos(packet.time_ns), &packet.bytes)?;
        file.flush()
    }
}
