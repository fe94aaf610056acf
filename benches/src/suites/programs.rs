//! The compiler: how long it takes, how its code from source compares with code from JSON, and large programs.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use anyhow::{Context as _, Result, ensure};
use millrace::stf::{self, Statement};
use millrace_engine::Backend;
use millrace_tests::pin::Pinned;

use super::pipelines::{contender, departures, workload};
use crate::data::workloads::{Kind, Workload};
use crate::{Case, Contender, Context, Report, Target, capture, ours, rig};

const SOURCE: &str = "Millrace, from source";
const JSON: &str = "Millrace, from JSON";
const SOURCE_TO_JSON: &str = "rate from source to from JSON";

/// A program that is not in this repository.
#[derive(Clone)]
pub struct Outside {
    source: PathBuf,
    /// Has `program.json`, `commands.txt`, and packets in `recorded.stf`.
    folder: PathBuf,
}

impl Outside {
    pub fn parse(text: &str) -> Result<Self> {
        let (source, folder) = text.split_once(',').context("expected SOURCE,DIR")?;
        Ok(Self { source: source.into(), folder: folder.into() })
    }
}

pub fn run(context: &Context, report: &mut Report) -> Result<()> {
    let name = "router.p4 to machine code";
    if context.wants(name) {
        let files = ["examples/router.p4", "examples/router.json"].map(|path| context.file(path));
        report.add(compile_time(context, name, &files, context.rounds())?.bound(SOURCE, Target::AtMost(50.0)));
    }
    for kind in [Kind::Router, Kind::Bridge, Kind::Vxlan, Kind::Firewall] {
        let name = format!("{}.p4 with 1,000 entries", kind.program());
        if context.wants(&name) {
            report.add(source_beside_json(context, &name, kind)?);
        }
    }
    if context.program.is_empty() {
        report.skip("large programs", "name them with --program");
    }
    for Outside { source, folder } in &context.program {
        let file = source.file_name().unwrap_or_default().to_string_lossy();
        let files = [source.clone(), folder.join("program.json")];
        let name = format!("{file} to machine code");
        if context.wants(&name) {
            report.add(
                compile_time(context, &name, &files, context.rounds().min(5))?.bound(SOURCE, Target::AtMost(3000.0)),
            );
        }
        let name = format!("{file} with its test packets");
        if context.wants(&name) {
            report.add(outside_speed(context, &name, &files, folder)?);
        }
    }
    Ok(())
}

/// From reading the file until the workers run it.
fn compile_time(context: &Context, name: &str, files: &[PathBuf; 2], rounds: usize) -> Result<Case> {
    let contenders = [SOURCE, JSON].into_iter().zip(files).map(|(name, path)| -> Contender {
        let sample = move || {
            let start = Instant::now();
            let _switch = ours::load(ours::compile(path)?, Backend::Jit, 1)?;
            Ok(start.elapsed().as_secs_f64() * 1e3)
        };
        (name, Box::new(sample))
    });
    Ok(Case::new(name, "ms", context.interleave(rounds, contenders.collect())?))
}

fn source_beside_json(context: &Context, name: &str, kind: Kind) -> Result<Case> {
    let json = workload(context, kind, 1_000)?;
    let program = ours::compile(&context.file(&format!("examples/{}.p4", kind.program())))?;
    let source = Workload::new(kind, program, context.size(1_000), &mut context.rng());
    let (_switch, mut from_source) = ours::start(&source, Backend::Jit, 1)?;
    let (_switch, mut from_json) = ours::start(&json, Backend::Jit, 1)?;
    let (from_source, from_json) = (&mut from_source[0], &mut from_json[0]);
    rig::agree(JSON, &departures(context, &source, from_source)?, &departures(context, &json, from_json)?)?;
    let _pinned = Pinned::here()?;
    let contenders = vec![contender(context, SOURCE, &source, from_source), contender(context, JSON, &json, from_json)];
    let case = Case::new(name, "ns a packet", context.interleave(context.rounds(), contenders)?);
    Ok(case.ratio(SOURCE_TO_JSON, JSON, SOURCE, Target::AtLeast(1.0)))
}

/// The port on which most packets of an STF file arrive, and those packets.
fn busiest_port(path: &Path) -> Result<(u32, Vec<Vec<u8>>)> {
    let lines = || -> Result<_> { Ok(stf::parse(&fs::read(path)?)?) };
    let mut ports = BTreeMap::<_, Vec<_>>::new();
    for line in lines().with_context(|| format!("reading {}", path.display()))? {
        if let Statement::Packet { port, bytes } = line.statement {
            ports.entry(port).or_default().push(bytes);
        }
    }
    let busiest = ports.into_iter().max_by_key(|(_, packets)| packets.len());
    busiest.with_context(|| format!("{} has no packets", path.display()))
}

/// Through `millrace bench`, which understands the commands.
fn outside_speed(context: &Context, name: &str, [source, json]: &[PathBuf; 2], folder: &Path) -> Result<Case> {
    let (port, packets) = busiest_port(&folder.join("recorded.stf"))?;
    let pcap = tempfile::NamedTempFile::new()?;
    capture::write(pcap.path(), packets.iter().map(|bytes| (0, &bytes[..])))?;
    let bench = |program: &Path, engine: &str| {
        let mut command = Command::new(context.millrace()?);
        command
            .arg("bench")
            .arg(program)
            .args(["--port", &port.to_string(), "--engine", engine, "--json", "--pcap"])
            .arg(pcap.path());
        let output = command.arg("--commands").arg(folder.join("commands.txt")).output()?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        serde_json::from_slice::<serde_json::Value>(&output.stdout)?["ns_per_packet"]
            .as_f64()
            .context("no ns_per_packet")
    };
    let contenders: Vec<Contender> = vec![
        (SOURCE, Box::new(|| bench(source, "jit"))),
        (JSON, Box::new(|| bench(json, "jit"))),
        (ours::INTERPRETER, Box::new(|| bench(json, "interpreter"))),
    ];
    let case = Case::new(name, "ns a packet", context.interleave(context.rounds().min(5), contenders)?);
    Ok(case.ratio(SOURCE_TO_JSON, JSON, SOURCE, Target::AtLeast(1.0)))
}
