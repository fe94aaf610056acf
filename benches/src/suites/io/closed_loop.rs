//! Both ends of one veth pair are ports, and frames circle between them as fast as one core can move them.
//!
//! Each contender has a pair of its own, and is frozen except during its samples. The kernel does the counting.

use std::io::{Read, Seek};
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, ensure};
use millrace_tests::packet::{self, Endpoint};
use millrace_tests::pin::Pinned;
use millrace_tests::{Lab, Process, Wire, freeze, wait_until};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::bare::Forwarder;
use crate::{Case, Contender, Context, Report, Target};

pub const CASE: &str = "Closed loop on veth, bridge";
const FRAMES: u64 = 256;
const WARM_UP: Duration = Duration::from_millis(20);
const SAMPLE: Duration = Duration::from_millis(100);

/// A frame that leaves on port N is addressed to host N, and comes back in on the other port.
const COMMANDS: &str = "table_add destinations forward 00:00:00:00:00:01 => 1\n\
                        table_add destinations forward 00:00:00:00:00:02 => 2\n\
                        table_add sources NoAction 00:00:00:00:00:09 =>";

pub fn run(context: &Context, report: &mut Report, core: usize) -> Result<()> {
    let [ours, bare, dpdk] = [pair(context)?, pair(context)?, pair(context)?];

    let switch = super::start(&ours, "bridge.json", &ours.write("commands", COMMANDS), "adaptive", core);
    let mut forwarder = bare.namespace.enter(Forwarder::new)?;
    let mut contenders = vec![frozen("Millrace", &ours, switch.child("dataplane"))];

    set_circling(&bare);
    let sample = || {
        let _pinned = Pinned::to(core)?;
        rate(&bare, |duration| forwarder.forward(duration))
    };
    contenders.push(("bare forwarder", Box::new(sample)));

    let testpmd = testpmd(&dpdk, core);
    match &testpmd {
        Some(process) => contenders.push(frozen("dpdk-testpmd", &dpdk, process.pid())),
        None => report.skip("dpdk-testpmd", "it is not installed, or lacks its AF_XDP driver"),
    }
    let series = context.interleave(3 * context.rounds(), contenders)?;

    kill(switch.child("dataplane"), Signal::SIGCONT)?;
    ensure!(switch.metrics().sum("millrace_dropped_packets_total", &[]) == 0, "the switch dropped frames");
    let case = Case::new(CASE, "Mpps", series)
        .ratio("of the bare forwarder", "Millrace", "bare forwarder", Target::AtLeast(0.95))
        .ratio("of dpdk-testpmd", "Millrace", "dpdk-testpmd", Target::AtLeast(1.0));
    report.add(case);
    Ok(())
}

fn pair(context: &Context) -> Result<Lab> {
    let lab = context.lab()?;
    lab.namespace.sh("ip link add p1 type veth peer name p2; ip link set p1 up; ip link set p2 up");
    ["p1", "p2"].iter().for_each(|end| lab.namespace.wait_until_up(end));
    Ok(lab)
}

fn set_circling(lab: &Lab) {
    let end = |host| Endpoint { mac: [0, 0, 0, 0, 0, host], ip: [10, 0, 0, host], port: 4000 };
    for port in [1, 2] {
        let (wire, frame) = (Wire::open(&lab.namespace, &format!("p{port}")), packet::udp(end(9), end(port), &[0; 22]));
        (0..FRAMES / 2).for_each(|_| wire.send(&frame));
    }
}

/// Sets frames circling through a running process, and freezes it.
fn frozen<'a>(name: &'a str, lab: &'a Lab, process: Pid) -> Contender<'a> {
    set_circling(lab);
    freeze(process);
    let sample = move || {
        kill(process, Signal::SIGCONT)?;
        let rate = rate(lab, |duration| {
            std::thread::sleep(duration);
            Ok(())
        });
        freeze(process);
        rate
    };
    (name, Box::new(sample))
}

/// The millions of frames in a second that the pair receives while `forward` runs.
fn rate(lab: &Lab, mut forward: impl FnMut(Duration) -> Result<()>) -> Result<f64> {
    let mut table = lab.namespace.enter(|| std::fs::File::open("/proc/thread-self/net/dev"))?;
    let mut received = || -> Result<(Instant, u64)> {
        let mut text = String::new();
        table.rewind().and_then(|()| table.read_to_string(&mut text))?;
        let rows =
            text.lines().filter_map(|line| line.split_once(':')).filter(|(name, _)| name.trim().starts_with('p'));
        let packets: Option<u64> = rows.map(|(_, counts)| counts.split_whitespace().nth(1)?.parse::<u64>().ok()).sum();
        Ok((Instant::now(), packets.context("cannot read /proc/net/dev")?))
    };
    forward(WARM_UP)?;
    let (start, before) = received()?;
    forward(SAMPLE)?;
    let (end, after) = received()?;
    ensure!(after > before, "no frames are circling");
    Ok((after - before) as f64 / (end - start).as_secs_f64() / 1e6)
}

/// DPDK's forwarder in its `io` mode, which does not look at packets either, with the same batches.
fn testpmd(lab: &Lab, core: usize) -> Option<Process> {
    lab.namespace.command("dpdk-testpmd").arg("--version").output().ok()?;
    let mut command = lab.namespace.command("dpdk-testpmd");
    // Its main thread only sleeps, and so can share the core.
    command.args([
        "--no-huge",
        "--no-pci",
        "--no-shconf",
        "--no-telemetry",
        "-m",
        "512",
        &format!("--lcores=0@{core},1@{core}"),
    ]);
    command.args(["--vdev=net_af_xdp0,iface=p1", "--vdev=net_af_xdp1,iface=p2", "--"]);
    command.args([
        "--forward-mode=io",
        "--burst=64",
        "--total-num-mbufs=32768",
        "--no-flush-rx",
        "--stats-period=3600",
    ]);
    let process = Process::spawn(command.env("RUNTIME_DIRECTORY", lab.path("")));
    wait_until("testpmd starts or fails", || process.has_ended() || process.output().contains("packet forwarding"));
    (!process.has_ended()).then_some(process)
}
