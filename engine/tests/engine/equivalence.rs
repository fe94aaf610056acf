//! Holds the JIT to the interpreter on generated programs. `MILLRACE_SEEDS=FIRST..END` runs others, or more.

use fastrand::Rng;
use millrace_engine::{Backend, Collector, Options};
use millrace_ir::control::{Command, Op, Queues, Reply, Selection};
use millrace_ir::{CounterId, MeterId, Program, RegisterId, TableId};

use crate::generate;
use crate::support::Rig;

/// Everything that a run of packets leaves behind.
fn outcome(program: &Program, backend: Backend, seed: u64) -> (Collector, Vec<Reply>) {
    let mut rng = Rng::with_seed(seed);
    let workers = 1 + (seed % 2) as usize;
    let mut rig = Rig::with_options(program.clone(), Options { backend, workers, seed, ..Options::default() });
    rig.write(generate::rules(&mut rng, &program.schema));
    for round in 0..4 {
        // Other code runs while no port is shaped, and other code again for a batch that is too small to scout.
        if round == 2 {
            rig.write([Op::QueueRate { queues: Queues { port: Some(2), priority: None }, packets_per_second: 50_000 }]);
        }
        let batch: Vec<_> = (0..12).map(|_| (rng.u32(..4), generate::packet(&mut rng))).collect();
        batch.chunks(if round == 0 { 3 } else { 12 }).for_each(|batch| rig.send_batch(batch));
        rig.advance(100_000);
    }
    rig.advance(1_000_000_000);
    let cells = || Selection::Range(0..3);
    let reads = [
        Command::ReadCounter { counter: CounterId(0), cells: cells() },
        Command::ReadCounter { counter: CounterId(1), cells: Selection::Range(0..90) },
        Command::ReadMeterCounts { meter: MeterId(0), cells: cells() },
        Command::ReadRegister { register: RegisterId(0), cells: cells() },
        Command::ReadRegister { register: RegisterId(1), cells: cells() },
        Command::ReadStatistics,
    ];
    let timed = (0..).map(TableId).zip(&program.schema.tables).filter(|(_, table)| table.idle_timeout);
    let idle = timed.map(|(table, _)| Command::ReadIdleTimes { table, slots: Selection::Range(1..90) });
    let replies = reads.into_iter().chain(idle).map(|read| rig.switch.execute(read).unwrap()).collect();
    rig.assert_accounts_balance();
    // Only the order of what is sent is promised.
    rig.output.dropped.sort_unstable();
    (rig.output, replies)
}

/// Returns how many packets were sent.
fn compare(seed: u64, scale: usize) -> usize {
    let program = generate::program(seed, scale);
    let [(compiled, compiled_state), (expected, expected_state)] =
        [Backend::Jit, Backend::Interpreter].map(|backend| outcome(&program, backend, seed));
    for (index, (got, wanted)) in compiled.sent.iter().zip(&expected.sent).enumerate() {
        assert_eq!(got, wanted, "seed {seed}, packet {index}");
    }
    assert_eq!(compiled, expected, "seed {seed}");
    assert_eq!(compiled_state, expected_state, "seed {seed}");
    expected.sent.len()
}

fn seeds(default: std::ops::Range<u64>) -> std::ops::Range<u64> {
    let Ok(range) = std::env::var("MILLRACE_SEEDS") else { return default };
    let (first, end) = range.split_once("..").expect("MILLRACE_SEEDS is FIRST..END");
    first.parse().unwrap()..end.parse().unwrap()
}

#[test]
fn small_programs_are_specialised_without_changing_their_meaning() {
    let seeds = seeds(0..200);
    let sent: usize = seeds.clone().map(|seed| compare(seed, 1)).sum();
    assert!(sent > seeds.count() * 10, "the programs drop nearly everything, which proves little");
}

#[test]
fn large_programs_keep_their_meaning_with_variables_in_memory() {
    let seeds = seeds(1000..1008);
    let sent: usize = seeds.clone().map(|seed| compare(seed, 12)).sum();
    assert!(sent > seeds.count() * 5, "the programs drop nearly everything, which proves little");
}
