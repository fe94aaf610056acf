//! The example programs on one core, in memory, beside the peers.

use anyhow::{Result, ensure};
use millrace_engine::Backend;
use millrace_tests::pin::Pinned;

use crate::data::workloads::{Kind, Workload};
use crate::peers::{bmv2, by_hand, swx};
use crate::rig::{self, Departure, Pipeline, Rig};
use crate::{Case, Contender, Context, Report, Target, ours};

/// How many packets of each workload must come out the same from every contender.
const COMPARED: usize = 1 << 16;

const JIT: &str = "Millrace";
const BY_HAND: &str = "Rust by hand";
const SWX: &str = "DPDK SWX";

pub fn workload(context: &Context, kind: Kind, size: usize) -> Result<Workload> {
    let program = ours::compile(&context.file(&format!("examples/{}.json", kind.program())))?;
    Ok(Workload::new(kind, program, context.size(size), &mut context.rng()))
}

pub fn contender<'a>(
    context: &Context,
    name: &'a str,
    workload: &'a Workload,
    pipeline: &'a mut dyn Pipeline,
) -> Contender<'a> {
    let mut rig = Rig::new(&workload.packets);
    context.timed(name, move || rig.burst(pipeline))
}

pub fn departures(context: &Context, workload: &Workload, pipeline: &mut dyn Pipeline) -> Result<Vec<Departure>> {
    let departures = Rig::new(&workload.packets).departures(pipeline, context.size(COMPARED).max(rig::BURST));
    ensure!(departures.iter().flatten().count() > departures.len() / 2, "most packets were dropped");
    Ok(departures)
}

pub fn run(context: &Context, report: &mut Report) -> Result<()> {
    let swx = swx::Builder::new(context)?.inspect_err(|why| report.skip(SWX, why)).ok();
    if !bmv2::is_installed() {
        report.skip(bmv2::NAME, "simple_switch and simple_switch_CLI are not on PATH");
    }
    for (name, kind, size, times_swx) in [
        ("Router, 1,000 routes", Kind::Router, 1_000, 5.0),
        ("Router, 10,000 routes", Kind::Router, 10_000, 5.0),
        ("Bridge, 1,000 addresses", Kind::Bridge, 1_000, 3.0),
        ("VXLAN, 1,000 hosts each way", Kind::Vxlan, 1_000, 3.0),
        ("Firewall, 1,000 rules", Kind::Firewall, 1_000, 3.0),
    ] {
        if context.wants(name) {
            let case = Case::new(name, "ns a packet", measure(context, swx.as_ref(), kind, size)?)
                .ratio("times as fast as SWX", SWX, JIT, Target::AtLeast(times_swx))
                .ratio("time to Rust by hand", JIT, BY_HAND, Target::AtMost(1.5))
                .ratio("times as fast as BMv2", bmv2::NAME, JIT, Target::None);
            report.add(case);
        }
    }
    Ok(())
}

fn measure(context: &Context, swx: Option<&swx::Builder>, kind: Kind, size: usize) -> Result<Vec<crate::Series>> {
    let workload = workload(context, kind, size)?;
    let mut pipelines: Vec<(&str, Box<dyn Pipeline>)> = Vec::new();
    let mut switches = Vec::new();
    for (name, backend) in [(JIT, Backend::Jit), (ours::INTERPRETER, Backend::Interpreter)] {
        let (switch, mut workers) = ours::start(&workload, backend, 1)?;
        switches.push(switch);
        pipelines.push((name, Box::new(workers.remove(0))));
    }
    pipelines.push((BY_HAND, by_hand::build(&workload)?));
    let expected = departures(context, &workload, &mut *pipelines[0].1)?;
    for (name, pipeline) in &mut pipelines[1..] {
        rig::agree(name, &expected, &departures(context, &workload, &mut **pipeline)?)?;
    }
    if let Some(builder) = swx {
        let mut pipeline = builder.build(&workload)?;
        let theirs = departures(context, &workload, &mut pipeline)?;
        rig::agree(SWX, &swx::comparable(kind, expected.clone()), &swx::comparable(kind, theirs))?;
        pipelines.push((SWX, Box::new(pipeline)));
    }
    let pinned = Pinned::here()?;
    let contenders = pipelines.iter_mut().map(|(name, pipeline)| contender(context, name, &workload, &mut **pipeline));
    let mut series = context.interleave(context.rounds(), contenders.collect())?;
    drop(pinned);
    if bmv2::is_installed() {
        series.push(bmv2::measure(context, &workload, &expected)?);
    }
    Ok(series)
}
