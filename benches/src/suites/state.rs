//! The two processes and their state: restart times, what durability costs, and memory.

use std::fmt::Write;
use std::net::Ipv4Addr;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context as _, Result, ensure};
use millrace_agent::ctl::Client;
use millrace_tests::{Lab, PATIENCE, Process, proc};

use crate::data::routes;
use crate::{Case, Context, Report, Series, Target};

const RESTART: &str = "Restart with a million stored routes";
const MEMORY: &str = "Memory of both processes";
/// The name of each case, its writers, the routes in each of their writes, and the writes that each makes.
const WRITES: [(&str, usize, usize, usize); 3] = [
    ("Durability: writes of 1,000 routes", 1, 1000, 200),
    ("Durability: single writes", 1, 1, 1000),
    ("Durability: single writes from 8 clients", 8, 1, 250),
];
const DATAPLANE: usize = 0;
const AGENT: usize = 1;

/// A router without ports, whose processes are started one by one.
struct Router {
    lab: Lab,
    processes: Vec<Process>,
}

impl Router {
    fn start(context: &Context, durable: bool) -> Result<Self> {
        let lab = context.lab()?;
        // Beside the results, because a temporary directory may be in memory.
        let state = std::path::absolute(context.out.join("state"))?;
        if durable && state.exists() {
            fs::remove_dir_all(&state)?;
        }
        let state = if durable { format!("state_dir = {state:?}") } else { String::new() };
        let program = context.file("examples/router.p4");
        lab.write("millrace.toml", format!("program = {program:?}\nsocket = 'ctl.sock'\n{state}"));
        let mut router = Self { lab, processes: Vec::new() };
        router.processes = vec![router.spawn(DATAPLANE), router.spawn(AGENT)];
        router.wait().map(|()| router)
    }

    fn spawn(&self, role: usize) -> Process {
        let arguments = [["dataplane", "agent"][role], "--config", &self.lab.path("millrace.toml")];
        Process::spawn(&mut self.lab.millrace(&arguments))
    }

    fn client(&self) -> Result<Client> {
        Ok(Client::connect(Path::new(&self.lab.socket()))?)
    }

    /// Until a write succeeds, which it only does once the dataplane has everything.
    fn wait(&self) -> Result<()> {
        let start = Instant::now();
        while self.client().and_then(|mut client| Ok(client.run("", "table_set_default next_hops drop")?)).is_err() {
            ensure!(start.elapsed() < PATIENCE, "the switch did not start:\n{}", self.processes[AGENT].output());
            thread::sleep(Duration::from_millis(5));
        }
        Ok(())
    }

    /// The seconds from `kill -9` until the switch is whole again.
    fn restart(&mut self, roles: &[usize]) -> Result<f64> {
        let start = Instant::now();
        roles.iter().for_each(|&role| _ = self.processes[role].kill());
        roles.iter().for_each(|&role| self.processes[role] = self.spawn(role));
        self.wait().map(|()| start.elapsed().as_secs_f64())
    }

    /// Routes a second, with each list of scripts sent by a client of its own.
    fn write(&self, clients: &[&[String]]) -> Result<f64> {
        let send = |scripts: &[String]| {
            let mut client = self.client()?;
            scripts.iter().try_for_each(|script| client.run("", script).map(drop)).map_err(anyhow::Error::from)
        };
        let start = Instant::now();
        thread::scope(|scope| {
            let threads: Vec<_> = clients.iter().map(|scripts| scope.spawn(|| send(scripts))).collect();
            threads.into_iter().try_for_each(|thread| thread.join().ok().context("a client panicked")?)
        })?;
        let seconds = start.elapsed().as_secs_f64();
        Ok(clients.concat().iter().map(|script| script.lines().count()).sum::<usize>() as f64 / seconds)
    }

    fn megabytes(&self, role: usize) -> Result<f64> {
        Ok(proc::bytes(self.processes[role].pid(), "VmRSS").context("no resident size")? as f64 / 1e6)
    }

    fn total_megabytes(&self) -> Result<f64> {
        Ok(self.megabytes(DATAPLANE)? + self.megabytes(AGENT)?)
    }
}

fn scripts(context: &Context, count: usize, batch: usize) -> Vec<String> {
    let script = |routes: &[routes::Prefix<32>]| {
        routes.iter().fold(String::new(), |mut script, route| {
            let (address, hop) = (Ipv4Addr::from(route.address as u32), (route.address >> 8) % 251 + 1);
            _ = writeln!(script, "table_add ipv4_routes route {address}/{} => {hop}", route.length);
            script
        })
    };
    routes::ipv4(&mut context.rng(), count).chunks(batch).map(script).collect()
}

pub fn run(context: &Context, report: &mut Report) -> Result<()> {
    if !nix::unistd::geteuid().is_root() {
        report.skip("the state suite", "it needs root");
        return Ok(());
    }
    for (name, writers, batch, writes) in WRITES.into_iter().filter(|case| context.wants(case.0)) {
        let writes = context.size(writes * 1000).div_ceil(1000);
        let scripts = scripts(context, writers * batch * writes, batch);
        let clients: Vec<&[String]> = scripts.chunks(writes).collect();
        let rate = |durable| Ok(Router::start(context, durable)?.write(&clients)? / 1e3);
        let contenders: Vec<crate::Contender> =
            vec![("durable", Box::new(|| rate(true))), ("in memory only", Box::new(|| rate(false)))];
        let series = context.interleave(context.rounds().min(5), contenders)?;
        let case = Case::new(name, "thousand routes/s", series);
        report.add(case.ratio("durable to in memory", "durable", "in memory only", Target::None));
    }
    if context.wants(RESTART) || context.wants(MEMORY) {
        at_scale(context, report)?;
    }
    Ok(())
}

fn at_scale(context: &Context, report: &mut Report) -> Result<()> {
    let (mut router, count) = (Router::start(context, true)?, context.size(1_000_000));
    let (idle, scripts) = (router.total_megabytes()?, scripts(context, count, 20_000));
    router.write(&[&scripts])?;
    let (full, agent) = (router.total_megabytes()?, router.megabytes(AGENT)?);
    for _ in 0..2 {
        router.client()?.run("", "table_clear ipv4_routes")?;
        router.write(&[&scripts])?;
    }
    let churned = router.total_megabytes()?;

    let mut series = Vec::new();
    for (name, roles) in [("agent", &[AGENT][..]), ("dataplane", &[DATAPLANE]), ("both", &[DATAPLANE, AGENT])] {
        let samples = (0..context.rounds().min(3)).map(|_| router.restart(roles)).collect::<Result<_>>()?;
        series.push(Series::new(name, samples));
    }
    let stored = router.client()?.run("", "table_num_entries ipv4_routes")?;
    ensure!(stored.trim() == count.to_string(), "{stored} of {count} routes came back");
    report.add(Case::new(RESTART, "s", series));

    let sizes = [
        ("idle", idle),
        ("a million routes", full),
        ("of that, the agent", agent),
        ("after replacing them twice", churned),
        ("after a restart", router.total_megabytes()?),
    ];
    let case = Case::new(MEMORY, "MB", sizes.map(|(name, size)| Series::new(name, vec![size])).into());
    report.add(case.bound("idle", Target::AtMost(100.0)).bound("a million routes", Target::AtMost(500.0)));
    Ok(())
}
