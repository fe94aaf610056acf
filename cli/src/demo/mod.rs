//! `millrace demo`. It starts `millrace run` and talks to it as a user would, and needs no other tool.

mod network;
mod traffic;

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use millrace_dataplane::host::privileges;
use millrace_ir::DropReason;

use self::network::Host;
use self::traffic::{PATIENCE, Pinger};
use crate::output::{Exit, count, dropped, note, say};
use crate::signals::Signals;
use crate::{child, ctl, files, hex};

/// The program, and the file that it includes.
const PROGRAM: &[(&str, &str)] = &[
    ("router.p4", include_str!("../../../examples/router.p4")),
    ("headers.p4", include_str!("../../../examples/headers.p4")),
];
const STREAM_TIME: Duration = Duration::from_secs(1);
/// How long to wait for the reply that must not come.
const SILENCE: Duration = Duration::from_millis(300);

const PICTURE: &str = "\
Two hosts and a P4 router, in network namespaces that vanish with this process:

    h1 10.0.1.1 ------ 1 [ millrace ] 2 ------ 10.0.2.1 h2";

const NEXT_STEPS: &str = "\
It works, and nothing is left behind. With a program and interfaces of your own:

    millrace compile PROGRAM.p4
    sudo millrace run PROGRAM.p4 -i 1@IFACE -i 2@IFACE
    sudo millrace ctl";

/// Route real traffic between two throwaway hosts, and clean up
///
/// Needs root. Touches none of this host's interfaces, and needs no other tool or file.
#[derive(clap::Args)]
pub struct Args {}

/// `millrace run`, which is stopped when this is dropped.
struct Switch {
    process: Child,
    socket: PathBuf,
}

impl Drop for Switch {
    fn drop(&mut self) {
        child::stop(&mut self.process);
    }
}

struct Demo<'a> {
    hosts: [Host; 2],
    signals: &'a Signals,
}

pub fn run(Args {}: Args) -> Result<()> {
    let signals = Signals::catch_with_children()?;
    let sudo = || {
        let binary = std::env::current_exe().unwrap_or_else(|_| "millrace".into());
        format!(
            "the demo makes network namespaces and AF_XDP sockets, so it needs root: run `sudo {} demo`",
            binary.display()
        )
    };
    ensure!(privileges::missing().is_empty(), sudo());
    network::isolate().with_context(sudo)?;
    let demo = Demo { hosts: [Host::new(1)?, Host::new(2)?], signals: &signals };
    let shown = demo.show();
    // Ctrl-C stops the switch too, and so breaks whatever step was under way.
    demo.check_interrupt().and(shown)?;
    say!("\n{NEXT_STEPS}")
}

impl Demo<'_> {
    fn show(&self) -> Result<()> {
        let directory =
            tempfile::Builder::new().prefix("millrace-demo-").tempdir().context("cannot make a directory")?;
        say!("{PICTURE}")?;
        let switch = self.start(directory.path())?;
        let [one, two] = &self.hosts;
        let mut pinger = Pinger::new(one, two)?;

        self.step("h1 pings h2, but the tables are empty")?;
        ensure!(pinger.ping(SILENCE)?.is_none(), "a ping got through a router with no routes");
        say!("    no reply")?;

        self.step("Add routes, with `millrace ctl`")?;
        let routes = self.routes();
        routes.iter().try_for_each(|command| say!("    {command}"))?;
        ctl::script(&switch.socket, "the demo's routes", &routes.join("\n"))?;

        self.step("h1 pings h2 again")?;
        for _ in 0..3 {
            let reply = pinger.ping(PATIENCE)?.context("the ping got no reply")?;
            say!("    reply from {}: ttl={} time={:.3} ms", two.address(), reply.ttl, reply.time.as_secs_f64() * 1e3)?;
        }

        self.step("h1 sends h2 a TCP stream")?;
        let (bytes, time) = traffic::stream(one, two, STREAM_TIME)?;
        let (megabytes, seconds) = (bytes as f64 / 1e6, time.as_secs_f64());
        say!(
            "    {megabytes:.1} MB arrived intact in {seconds:.1} s ({:.0} Mbit/s, over veth)",
            8.0 * megabytes / seconds
        )?;

        self.step("What the switch counted")?;
        accounts(&switch)
    }

    fn check_interrupt(&self) -> Result<()> {
        if self.signals.stop_requested() {
            note!("\ninterrupted; nothing is left behind");
            bail!(Exit(1));
        }
        Ok(())
    }

    fn step(&self, title: &str) -> Result<()> {
        self.check_interrupt()?;
        say!("\n{title}:")
    }

    fn start(&self, directory: &Path) -> Result<Switch> {
        PROGRAM.iter().try_for_each(|(name, text)| files::write(&directory.join(name), text.as_bytes()))?;
        let mut arguments = vec!["run".to_owned(), PROGRAM[0].0.to_owned()];
        arguments.extend(
            self.hosts.iter().flat_map(|host| ["-i".into(), format!("{}@{}", host.number, host.port_interface())]),
        );
        self.step("Start the switch")?;
        say!("    millrace {}", arguments.join(" "))?;

        let (socket, start) = (directory.join("ctl.sock"), Instant::now());
        let mut command = child::command();
        command.args(arguments).args(["--log-level", "warn", "--socket"]).arg(&socket).current_dir(directory);
        let process = command.stdin(Stdio::null()).stdout(Stdio::piped()).spawn().context("cannot start the switch")?;
        let mut switch = Switch { process, socket };
        let mut lines = switch.process.stdout.take().into_iter().flat_map(|output| BufReader::new(output).lines());
        let is_ready = lines.any(|line| line.is_ok_and(|line| line.starts_with("ready")));
        ensure!(is_ready, "the switch did not start; `millrace doctor` may say why");
        say!("    compiled to machine code and attached over AF_XDP in {} ms", start.elapsed().as_millis())?;
        Ok(switch)
    }

    fn routes(&self) -> Vec<String> {
        let commands = |host: &Host| {
            let (n, source, destination) = (host.number, hex::mac(&host.gateway_mac()), hex::mac(&host.mac()));
            [
                format!("table_add ipv4_routes route 10.0.{n}.0/24 => {n}"),
                format!("table_add next_hops forward {n} => {n} {source} {destination}"),
            ]
        };
        self.hosts.iter().flat_map(commands).collect()
    }
}

fn accounts(switch: &Switch) -> Result<()> {
    let snapshot = ctl::snapshot(&switch.socket)?;
    let dataplane = snapshot.dataplane.context("the dataplane has stopped")?;
    for port in &dataplane.ports {
        let (received, sent) = (count(port.received.packets, "packet"), port.sent.packets);
        say!("    port {}: received {received}, sent {sent}", port.status.config.number)?;
    }
    for table in snapshot.program.iter().flat_map(|program| &program.tables).filter(|table| table.entries > 0) {
        let lookups = table.lookups.unwrap_or_default();
        say!("    table {}: {} hit, {} missed", table.name, lookups.hits, lookups.misses)?;
    }
    let mut drops = DropReason::ALL.iter().zip(dataplane.drops).filter(|&(_, packets)| packets > 0);
    drops.try_for_each(|(&reason, packets)| say!("    {}", dropped(packets, reason)))
}
