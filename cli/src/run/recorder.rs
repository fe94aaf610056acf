//! The `--pcap` of `simple_switch_grpc`: two capture files for each port, written for as long as the switch runs.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::BufWriter;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result};
use millrace_protocol::{Captured, Client, Config, Point, Stream, Tap};
use tracing::warn;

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

/// Dropping it, once the dataplane has stopped, waits for the last packets to be written.
pub struct Recording(Option<(mpsc::Sender<()>, JoinHandle<()>)>);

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
                files.insert(
                    (port.number, received),
                    create().with_context(|| format!("cannot write {}", path.display()))?,
                );
            }
        }
        Ok(Self { files, dataplane: config.dataplane_socket(), has_missed: false })
    }

    /// Packets are captured from the moment that this returns.
    pub fn start(mut self) -> Result<Recording> {
        let mut stream = Some(self.tap()?);
        let (running, stopped) = mpsc::channel();
        let record = move || {
            loop {
                while let Some(Ok(packet)) = stream.as_mut().map(Stream::receive) {
                    if let Err(error) = self.write(&packet) {
                        return warn!("--pcap has stopped recording: {error:#}");
                    }
                }
                if stopped.recv_timeout(RETRY) != Err(RecvTimeoutError::Timeout) {
                    return;
                }
                stream = self.tap().ok();
            }
        };
        Ok(Recording(Some((running, thread::Builder::new().name("pcap".into()).spawn(record)?))))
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

impl Drop for Recording {
    fn drop(&mut self) {
        if let Some((running, thread)) = self.0.take() {
            drop(running);
            let _ = thread.join();
        }
    }
}
