//! One small UDP datagram from a host through the router to another, and one back.
//!
//! One thread plays both hosts and never sleeps, so the only waking that is timed is the switch's.

use std::io::ErrorKind;
use std::net::UdpSocket;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use millrace_tests::pin::Pinned;
use millrace_tests::{Host, Lab, Switch, example};
use nix::sys::signal::{Signal, kill};

use crate::{Case, Context, Report, Series};

pub const CASE: &str = "Round trip";
/// Long enough for an adaptive worker to fall asleep.
const PAUSE: Duration = Duration::from_micros(300);
const TRIPS: usize = 1000;

const KERNEL_ROUTER: &str = "echo 1 > /proc/sys/net/ipv4/ip_forward
    for n in 1 2; do ip link set p$n address 00:aa:00:00:00:0$n; ip address add 10.0.$n.254/24 dev p$n; done";

struct Path {
    sockets: [UdpSocket; 2],
    /// Frozen except during its samples. Without one, the kernel routes.
    switch: Option<Switch>,
    _parts: (Lab, [Host; 2]),
}

pub fn run(context: &Context, report: &mut Report, host_core: usize, worker_core: usize) -> Result<()> {
    let path = |polling| Path::new(context, polling, worker_core);
    let (adaptive, busy, kernel) = (path(Some("adaptive"))?, path(Some("busy"))?, path(None)?);
    let contenders = [
        ("adaptive, waking from sleep", &adaptive, PAUSE),
        ("adaptive, back to back", &adaptive, Duration::ZERO),
        ("busy", &busy, PAUSE),
        ("Linux routing", &kernel, PAUSE),
    ];
    let _pinned = Pinned::to(host_core)?;
    let mut trips = contenders.map(|_| Vec::new());
    for _ in 0..context.rounds() {
        for ((name, path, pause), rounds) in contenders.iter().zip(&mut trips) {
            rounds.push(Series::new(name, path.measure(context.size(TRIPS), *pause)?));
        }
    }
    for (name, fraction) in [("median", 0.5), ("99th percentile", 0.99)] {
        let of_each = |rounds: &Vec<Series>| {
            Series::new(&rounds[0].name, rounds.iter().map(|round| round.quantile(fraction)).collect())
        };
        report.add(Case::new(&format!("{CASE}, {name}"), "µs", trips.iter().map(of_each).collect()));
    }
    Ok(())
}

impl Path {
    fn new(context: &Context, polling: Option<&str>, core: usize) -> Result<Self> {
        let lab = context.lab()?;
        let hosts = [lab.host(1), lab.host(2)];
        hosts.iter().for_each(Host::route_through_switch);
        let switch = polling.map(|polling| super::start(&lab, "router.json", &example("routes.txt"), polling, core));
        if switch.is_none() {
            lab.namespace.sh(KERNEL_ROUTER);
        }
        let socket = |own: usize| {
            let socket = hosts[own - 1].namespace.enter(|| UdpSocket::bind("0.0.0.0:4000"))?;
            socket.connect(format!("10.0.{}.1:4000", 3 - own))?;
            socket.set_nonblocking(true).map(|()| socket)
        };
        let path = Self { sockets: [socket(1)?, socket(2)?], switch, _parts: (lab, hosts) };
        path.signal(Signal::SIGSTOP)?;
        Ok(path)
    }

    fn signal(&self, signal: Signal) -> nix::Result<()> {
        self.switch.iter().try_for_each(|switch| kill(switch.child("dataplane"), signal))
    }

    /// The microseconds of each of `trips` round trips, with a pause before each.
    fn measure(&self, trips: usize, pause: Duration) -> Result<Vec<f64>> {
        self.signal(Signal::SIGCONT)?;
        self.trip(pause)?;
        let times = (0..trips).map(|_| self.trip(pause)).collect();
        self.signal(Signal::SIGSTOP)?;
        times
    }

    fn trip(&self, pause: Duration) -> Result<f64> {
        let due = Instant::now() + pause;
        while Instant::now() < due {
            std::hint::spin_loop();
        }
        let (start, mut payload) = (Instant::now(), [0; 22]);
        for (from, to) in [(0, 1), (1, 0)] {
            self.sockets[from].send(&payload)?;
            while let Err(error) = self.sockets[to].recv(&mut payload) {
                ensure!(error.kind() == ErrorKind::WouldBlock && start.elapsed().as_secs() < 10, "a datagram was lost");
            }
        }
        Ok(start.elapsed().as_secs_f64() * 1e6)
    }
}
