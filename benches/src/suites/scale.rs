//! How the rate holds up, in memory: with large tables, beside a writer, and on two cores.

use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use millrace_engine::{Backend, Switch};
use millrace_ir::control::Command;
use millrace_tests::pin::{self, Pinned};

use super::pipelines::{contender, departures, workload};
use crate::data::workloads::{Entry, Kind};
use crate::ours::{self, Millrace};
use crate::peers::by_hand;
use crate::rig::{self, Rig};
use crate::{Case, Contender, Context, Report, Series, Target};

const WRITES_PER_SECOND: u32 = 50_000;
const WRITE_BATCH: u32 = 100;

pub fn run(context: &Context, report: &mut Report) -> Result<()> {
    for (name, kind, size) in [
        ("Router, 1,000,000 IPv4 routes", Kind::Router, 1_000_000),
        ("Router, 200,000 IPv6 routes", Kind::Router6, 200_000),
        ("Bridge, 1,000,000 addresses", Kind::Bridge, 1_000_000),
    ] {
        if context.wants(name) {
            report.add(large(context, name, kind, size)?);
        }
    }
    let [first, second, ..] = pin::cores()[..] else {
        report.skip("the writer and the second worker", "they need two cores");
        return Ok(());
    };
    for (name, size) in
        [("Router, 10,000 routes, beside a writer", 10_000), ("Router, 1,000,000 routes, beside a writer", 1_000_000)]
    {
        if context.wants(name) {
            report.add(beside_writer(context, name, size, [first, second])?);
        }
    }
    let name = "Firewall with counters, on two workers";
    if context.wants(name) {
        report.add(two_workers(context, name, [first, second])?);
    }
    Ok(())
}

fn large(context: &Context, name: &str, kind: Kind, size: usize) -> Result<Case> {
    let (small, large) = (workload(context, kind, 1_000)?, workload(context, kind, size)?);
    let (_small_switch, mut small_workers) = ours::start(&small, Backend::Jit, 1)?;
    let (_large_switch, mut large_workers) = ours::start(&large, Backend::Jit, 1)?;
    let mut by_hand = by_hand::build(&large)?;
    let expected = departures(context, &large, &mut large_workers[0])?;
    rig::agree("Rust by hand", &expected, &departures(context, &large, &mut *by_hand)?)?;
    let _pinned = Pinned::here()?;
    let contenders = vec![
        contender(context, "Millrace", &large, &mut large_workers[0]),
        contender(context, "Millrace with 1,000", &small, &mut small_workers[0]),
        contender(context, "Rust by hand", &large, &mut *by_hand),
    ];
    let case = Case::new(name, "ns a packet", context.interleave(context.rounds(), contenders)?);
    Ok(case.ratio("rate to that with 1,000", "Millrace with 1,000", "Millrace", Target::AtLeast(0.4)))
}

/// Millions of packets a second over a stretch of time that begins when all at the barrier are ready.
fn forward(context: &Context, rig: &mut Rig, worker: &mut Millrace, core: usize, ready: &Barrier) -> Result<f64> {
    let pinned = Pinned::to(core);
    ready.wait();
    let _pinned = pinned?;
    let (start, mut packets, mut time) = (Instant::now(), 0, Duration::ZERO);
    while packets == 0 || start.elapsed() < Duration::from_millis(if context.quick { 5 } else { 100 }) {
        let (more, longer) = rig.burst(worker);
        (packets, time) = (packets + more, time + longer);
    }
    Ok(packets as f64 / time.as_secs_f64() / 1e6)
}

fn joined<T>(thread: std::thread::ScopedJoinHandle<Result<T>>) -> Result<T> {
    thread.join().map_err(|_| anyhow!("a thread panicked"))?
}

/// Withdraws routes and announces them again until told to stop, and returns the writes a second that it managed.
fn write<'a>(switch: &mut Switch, routes: &mut impl Iterator<Item = &'a Entry>, stop: &AtomicBool) -> Result<f64> {
    let (start, mut written) = (Instant::now(), 0);
    while written == 0 || !stop.load(Ordering::Relaxed) {
        let batch: Vec<_> = routes.take(WRITE_BATCH as usize).collect();
        for present in [false, true] {
            let ops = batch.iter().map(|route| ours::op(route, present)).collect();
            switch.execute(Command::Write { ops, atomic: false })?;
            written += WRITE_BATCH;
            std::thread::sleep((Duration::from_secs(1) * written / WRITES_PER_SECOND).saturating_sub(start.elapsed()));
        }
    }
    Ok(f64::from(written) / start.elapsed().as_secs_f64())
}

fn beside_writer(context: &Context, name: &str, size: usize, cores: [usize; 2]) -> Result<Case> {
    let workload = workload(context, Kind::Router, size)?;
    let (mut switch, mut workers) = ours::start(&workload, Backend::Jit, 1)?;
    let mut routes = workload.entries_of("ipv4_routes").collect::<Vec<_>>().into_iter().cycle();
    let (mut rig, mut rates) = (Rig::new(&workload.packets), Vec::new());
    let sample = std::cell::RefCell::new(|writing: bool| {
        let (stop, ready) = (AtomicBool::new(false), Barrier::new(1 + usize::from(writing)));
        std::thread::scope(|scope| {
            let writer = || {
                let _pinned = Pinned::to(cores[1]);
                ready.wait();
                write(&mut switch, &mut routes, &stop)
            };
            let writer = writing.then(|| scope.spawn(writer));
            let rate = forward(context, &mut rig, &mut workers[0], cores[0], &ready);
            stop.store(true, Ordering::Relaxed);
            rates.extend(writer.map(joined).transpose()?);
            rate
        })
    });
    let contenders: Vec<Contender> = vec![
        ("Millrace, quiet", Box::new(|| sample.borrow_mut()(false))),
        ("Millrace, written to", Box::new(|| sample.borrow_mut()(true))),
    ];
    let mut case = Case::new(name, "Mpps", context.interleave(context.rounds(), contenders)?);
    case = case.ratio("rate to the quiet one", "Millrace, written to", "Millrace, quiet", Target::AtLeast(0.9));
    Ok(case.check(Series::new("writes a second", rates), Target::None))
}

fn two_workers(context: &Context, name: &str, cores: [usize; 2]) -> Result<Case> {
    let workload = workload(context, Kind::Firewall, 1_000)?;
    let (_switch, mut workers) = ours::start(&workload, Backend::Jit, 2)?;
    let sample = std::cell::RefCell::new(|count: usize| {
        let (ready, packets) = (&Barrier::new(count), &workload.packets);
        std::thread::scope(|scope| {
            let start =
                |(worker, core)| scope.spawn(move || forward(context, &mut Rig::new(packets), worker, core, ready));
            let threads: Vec<_> = workers.iter_mut().zip(cores).take(count).map(start).collect();
            threads.into_iter().map(joined).sum::<Result<f64>>()
        })
    });
    let contenders: Vec<Contender> = vec![
        ("Millrace, one", Box::new(|| sample.borrow_mut()(1))),
        ("Millrace, two", Box::new(|| sample.borrow_mut()(2))),
    ];
    let case = Case::new(name, "Mpps", context.interleave(context.rounds(), contenders)?);
    Ok(case.ratio("times one worker", "Millrace, two", "Millrace, one", Target::AtLeast(1.8)))
}
