//! Runs the statements of a test in order. An `expect` may stand before or after the packet that meets it.

use std::collections::{BTreeMap, HashMap, VecDeque};

use anyhow::{Context, Result, anyhow, bail, ensure};
use millrace_agent::commands::{self, quoted};
use millrace_compiler::closest;
use millrace_engine::Effects;
use millrace_ir::control::{Command, Reply, Selection};
use millrace_ir::schema::Cells;
use millrace_ir::{CounterId, DropReason, TableId};

use super::parse::KEYWORDS;
use super::statement::{Cell, CounterCheck, Line, Pattern, Statement};
use super::{MOST_FAILURES_SHOWN, compare, entries, names};
use crate::hex;
use crate::offline::{Offline, Outcome, Sent};
use crate::output::count;

/// The time from one `packet` to the next.
const PACKET_GAP_NS: u64 = 1000;

#[derive(Debug)]
pub struct Remark {
    pub line: usize,
    pub text: String,
}

#[derive(Debug, Default)]
pub struct Report {
    /// The test has passed if there are none.
    pub failures: Vec<Remark>,
    pub warnings: Vec<Remark>,
    /// What its runtime commands printed.
    pub output: String,
    pub received: usize,
    pub sent: usize,
}

/// What the test says about a port that it names.
#[derive(Default)]
struct Port<'a> {
    expected: VecDeque<(usize, &'a Pattern)>,
    takes_any: bool,
}

/// A `packet` line that has run.
struct Received<'a> {
    line: usize,
    port: u32,
    bytes: &'a [u8],
    /// What happened at once, without what came out of a queue later.
    sent_to: Vec<u32>,
    dropped: Option<DropReason>,
    /// The packets that the test had sent until then.
    sent_before: usize,
}

struct Runner<'a> {
    switch: &'a mut Offline,
    strict: bool,
    ports: BTreeMap<u32, Port<'a>>,
    received: Vec<Received<'a>>,
    /// The ports that the test never names: the line that first sent to each, and the number of packets.
    unnamed: BTreeMap<u32, (usize, usize)>,
    /// The entries with a name, and their slots.
    labels: HashMap<&'a str, (TableId, u32)>,
    report: Report,
}

/// Runs a test. A line that cannot be carried out is a failure, and ends it.
pub fn execute(switch: &mut Offline, lines: &[Line], strict: bool) -> Report {
    let mut ports = BTreeMap::<u32, Port>::new();
    for Line { number, statement } in lines {
        match statement {
            Statement::Packet { port, .. } => drop(ports.entry(*port).or_default()),
            Statement::Expect { port, pattern: None } => ports.entry(*port).or_default().takes_any = true,
            Statement::Expect { port, pattern: Some(pattern) } => {
                ports.entry(*port).or_default().expected.push_back((*number, pattern));
            }
            _ => {}
        }
    }
    let (received, unnamed, labels, report) = Default::default();
    let mut runner = Runner { switch, strict, ports, received, unnamed, labels, report };
    for line in lines {
        if let Err(error) = runner.run(line) {
            runner.fail(line.number, format!("{error:#}"));
            return runner.report;
        }
    }
    runner.finish()
}

impl<'a> Runner<'a> {
    fn run(&mut self, Line { number, statement }: &'a Line) -> Result<()> {
        let mut warn = |text| self.report.warnings.push(Remark { line: *number, text });
        match statement {
            Statement::Packet { port, bytes } => {
                let mut outcome = Outcome::default();
                self.pass_time(Some(PACKET_GAP_NS));
                self.switch.inject(*port, bytes, &mut outcome);
                let sent_to = outcome.sent.iter().map(|sent| sent.port).collect();
                let (dropped, sent_before) = (outcome.dropped.keys().next().copied(), self.report.sent);
                self.received.push(Received { line: *number, port: *port, bytes, sent_to, dropped, sent_before });
                self.report.received += 1;
                self.check(outcome);
            }
            Statement::Expect { .. } => {}
            Statement::NoPacket => {
                self.pass_time(None);
                if let Some(last) = self.received.last().filter(|last| self.report.sent > last.sent_before) {
                    self.fail(*number, format!("expected no packet, but {}", last.fate()));
                }
            }
            Statement::Add(add) => {
                let place = entries::add(self.switch, add, &mut warn)?;
                self.labels.extend(add.label.as_deref().map(|label| (label, place)));
            }
            Statement::SetDefault { table, call } => entries::set_default(self.switch, table, call, &mut warn)?,
            Statement::RemoveAll => {
                entries::remove_all(self.switch)?;
                self.labels.clear();
            }
            Statement::CheckCounter(check) => self.check_counter(*number, check)?,
            Statement::Wait(time) => self.pass_time(time.map(|time| time.as_nanos().try_into().unwrap_or(u64::MAX))),
            Statement::Command(text) => self.command(text)?,
        }
        Ok(())
    }

    fn command(&mut self, text: &str) -> Result<()> {
        let word = text.split_whitespace().next().unwrap_or_default();
        if let Some(meant) = closest(word, KEYWORDS) {
            bail!("{} is not a statement; did you mean `{meant}`?", quoted(word));
        }
        self.report.output += &commands::run(&self.switch.store, "", text).map_err(|error| anyhow!(error.error))?;
        Ok(())
    }

    /// Lets so many nanoseconds pass or, with `None`, as many as the queues need.
    fn pass_time(&mut self, nanoseconds: Option<u64>) {
        let mut outcome = Outcome::default();
        match nanoseconds {
            Some(nanoseconds) => self.switch.advance(self.switch.now_ns().saturating_add(nanoseconds), &mut outcome),
            None => self.switch.settle(&mut outcome),
        }
        self.check(outcome);
    }

    fn fail(&mut self, line: usize, text: String) {
        self.report.failures.push(Remark { line, text });
    }

    fn check(&mut self, outcome: Outcome) {
        let cause = self.received.last().map_or(0, |last| last.line);
        self.report.sent += outcome.sent.len();
        for sent in outcome.sent {
            let Some(port) = self.ports.get_mut(&sent.port) else {
                self.unnamed.entry(sent.port).or_insert((cause, 0)).1 += 1;
                continue;
            };
            match port.expected.pop_front() {
                Some((_, pattern)) if pattern.matches(&sent.bytes) => {}
                Some((line, pattern)) => {
                    let difference = self.difference(pattern, &sent);
                    self.fail(
                        line,
                        format!("the packet on port {} (after line {cause}) differs{difference}", sent.port),
                    );
                }
                None if port.takes_any => {}
                None => {
                    let bytes = hex::dump(&sent.bytes, "\n  ").concat();
                    self.fail(cause, format!("an unexpected packet was sent on port {}{bytes}", sent.port));
                }
            }
        }
    }

    fn difference(&self, pattern: &Pattern, sent: &Sent) -> String {
        let last = self.received.last().filter(|_| self.report.failures.len() < MOST_FAILURES_SHOWN);
        let Some(last) = last else { return String::new() };
        let layout =
            compare::layout(&self.switch.explain(last.port, last.bytes, Effects::Discard), sent.port, &sent.bytes);
        let indented = |line: &String| format!("\n{}", format!("  {line}").trim_end());
        pattern.difference(&sent.bytes, &layout).iter().map(indented).collect()
    }

    fn check_counter(&mut self, line: usize, check: &CounterCheck) -> Result<()> {
        let schema = self.switch.schema();
        let index = names::find("counter", &check.counter, schema.counters.iter().map(|counter| &*counter.info.name))?;
        let counter = &schema.counters[index];
        let (name, size) = (&counter.info.name, schema.cell_count(&counter.cells));
        let cell = match (&check.cell, &counter.cells) {
            (Cell::Index(index), Cells::Indexed { .. }) => *index,
            (Cell::Index(handle), Cells::Direct(_)) => handle.saturating_add(1),
            (Cell::Entry(label), cells) => {
                let missing = || format!("no entry is named {}; end its `add` line with `= {label}`", quoted(label));
                let (table, slot) = self.labels.get(label.as_str()).with_context(missing)?;
                ensure!(*cells == Cells::Direct(*table), "{name} is not a direct counter of that entry's table");
                *slot
            }
        };
        ensure!(cell < size, "counter {name} has only {}", count(size, "cell"));
        let read = Command::ReadCounter { counter: CounterId(index as u32), cells: Selection::List(vec![cell]) };
        let Reply::Counts(counts) = self.switch.execute(read)? else { bail!("the engine did not read {name}") };
        if let Some((condition, counted)) = check.condition.as_ref().zip(counts.first()) {
            let (value, unit) =
                if condition.in_bytes { (counted.bytes, "bytes") } else { (counted.packets, "packets") };
            if !condition.allowed.contains(&value.cmp(&condition.value)) {
                let expected = format!("{unit} {} {}", condition.operator, condition.value);
                self.fail(line, format!("counter {name}: expected {expected}, but it has counted {value}"));
            }
        }
        Ok(())
    }

    fn finish(mut self) -> Report {
        self.pass_time(None);
        for (number, port) in std::mem::take(&mut self.ports) {
            for (line, _) in port.expected {
                // Tests put an `expect` just before or just after its packet.
                let next = self.received.partition_point(|packet| packet.line < line);
                let near = self.received.iter().take(next + 1).skip(next.saturating_sub(1));
                let fates: String = near.map(|packet| format!("\n  {}", packet.fate())).collect();
                self.fail(line, format!("the packet expected on port {number} never came{fates}"));
            }
        }
        for (port, (line, packets)) in self.unnamed {
            let text = format!("{} sent on port {port}, which the test never names", count(packets, "packet"));
            if self.strict { &mut self.report.failures } else { &mut self.report.warnings }.push(Remark { line, text });
        }
        self.report.failures.sort_by_key(|failure| failure.line);
        self.report
    }
}

impl Received<'_> {
    fn fate(&self) -> String {
        let ports: Vec<_> = self.sent_to.iter().take(16).map(u32::to_string).collect();
        let fate = match self.dropped {
            _ if !ports.is_empty() => format!("was sent on port {}", ports.join(", ")),
            Some(reason) => format!("was dropped: {}", reason.meaning()),
            None => "was queued".to_owned(),
        };
        format!("the packet of line {} {fate}", self.line)
    }
}
