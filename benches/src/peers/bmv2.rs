//! BMv2's `simple_switch`, reading and writing capture files. It is a process of its own with several threads, so it
//! runs after the other contenders and not between them, and its time is taken from the captures that it writes.

use std::fmt::Write as _;
use std::fs::{self, File};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use millrace_ir::Bits;
use millrace_ir::control::Match;
use millrace_tests::is_on_path;

use crate::data::workloads::Workload;
use crate::rig::{self, Departure};
use crate::{Context, Series, capture};

pub const NAME: &str = "BMv2";
const PORTS: std::ops::Range<u32> = 1..8;
const PATIENCE: Duration = Duration::from_secs(120);

pub fn is_installed() -> bool {
    is_on_path("simple_switch") && is_on_path("simple_switch_CLI")
}

/// The entries in BMv2's command language, whose lowest priority wins.
fn commands(workload: &Workload, queue_depth: usize) -> String {
    let hex = |bits: &Bits| format!("{:#x}", u128::from(bits.limb(1)) << 64 | u128::from(bits.limb(0)));
    let mut text = format!("set_queue_depth {queue_depth}\n");
    for entry in &workload.entries {
        let table = workload.table(entry);
        let mut words = vec![table.info.name.clone(), workload.action(entry).info.name.clone()];
        words.extend(entry.key.key.iter().map(|field| match field {
            Match::Exact(value) => hex(value),
            Match::Lpm { value, length } => format!("{}/{length}", hex(value)),
            Match::Ternary { value, mask } => format!("{}&&&{}", hex(value), hex(mask)),
            Match::Range { low, high } => format!("{}->{}", hex(low), hex(high)),
        }));
        words.push("=>".to_owned());
        words.extend(entry.call.args.iter().map(hex).chain(table.has_priorities().then(|| entry.key.slot.to_string())));
        let _ = writeln!(text, "table_add {}", words.join(" "));
    }
    text
}

struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

impl Running {
    fn wait_until(&mut self, what: &str, mut is_done: impl FnMut() -> bool) -> Result<()> {
        let start = Instant::now();
        while !is_done() {
            ensure!(self.0.try_wait()?.is_none(), "simple_switch ended before it could {what}");
            ensure!(start.elapsed() < PATIENCE, "simple_switch did not {what} in time");
            std::thread::sleep(Duration::from_millis(50));
        }
        Ok(())
    }
}

fn output(folder: &Path, port: u32) -> PathBuf {
    folder.join(format!("p{port}_out.pcap"))
}

/// Sends as many of the workload's packets as `expected` has outcomes, and gives nanoseconds for each packet.
pub fn measure(context: &Context, workload: &Workload, expected: &[Departure]) -> Result<Series> {
    let folder = tempfile::tempdir()?;
    let folder = folder.path();
    for port in PORTS {
        let arrivals = (0..).zip(&workload.packets[..expected.len()]).filter(|(_, (from, _))| *from == port);
        capture::write(
            &folder.join(format!("p{port}_in.pcap")),
            arrivals.map(|(time, (_, bytes))| (time, &bytes[..])),
        )?;
    }
    fs::write(folder.join("commands"), commands(workload, expected.len()))?;
    // It starts on the packets at a set time, by which the entries must be in.
    let delay = Duration::from_secs(4 + workload.entries.len() as u64 / 500);
    let thrift = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?;
    let thrift_option = ["--thrift-port".to_owned(), thrift.port().to_string()];
    let mut command = Command::new("simple_switch");
    command.current_dir(folder).stdout(Stdio::null()).args(&thrift_option);
    command.args(["--use-files", &delay.as_secs().to_string(), "--notifications-addr", "ipc://notifications"]);
    command.args(PORTS.flat_map(|port| ["-i".to_owned(), format!("{port}@p{port}")]));
    let start = Instant::now();
    let mut switch = Running(command.arg(context.file(&format!("examples/{}.json", workload.kind.program()))).spawn()?);
    switch.wait_until("listen", || TcpStream::connect(thrift).is_ok())?;
    let mut cli = Command::new("simple_switch_CLI");
    let status = cli.args(&thrift_option).stdin(File::open(folder.join("commands"))?).stdout(Stdio::null()).status()?;
    ensure!(status.success() && start.elapsed() < delay, "simple_switch_CLI failed, or took over {delay:?}");

    let records: usize = expected.iter().flatten().map(|(_, bytes)| 16 + bytes.len()).sum();
    let written =
        || PORTS.filter_map(|port| fs::metadata(output(folder, port)).ok()?.len().checked_sub(24)).sum::<u64>();
    switch.wait_until("send every packet", || written() >= records as u64)?;
    drop(switch);
    let mut times = departure_times(folder, expected)?;
    times.sort_unstable();
    // The dropped packets were spread among those that we see.
    let per_departure = expected.len() as f64 / times.len() as f64;
    let stretches = times.chunks_exact((times.len() / context.rounds()).max(2));
    let sample =
        |times: &[u64]| (times[times.len() - 1] - times[0]) as f64 * 1e3 / (times.len() - 1) as f64 / per_departure;
    Ok(Series::new(NAME, stretches.map(sample).collect()))
}

/// Checks what each port sent, in order.
fn departure_times(folder: &Path, expected: &[Departure]) -> Result<Vec<u64>> {
    let mut times = Vec::new();
    for port in PORTS {
        let ours: Vec<_> =
            expected.iter().filter(|sent| sent.as_ref().is_some_and(|sent| sent.0 == port)).cloned().collect();
        if !ours.is_empty() {
            let (when, bytes): (Vec<_>, Vec<_>) = capture::read(&output(folder, port))?.into_iter().unzip();
            rig::agree(NAME, &ours, &bytes.into_iter().map(|bytes| Some((port, bytes))).collect::<Vec<_>>())?;
            times.extend(when);
        }
    }
    Ok(times)
}
