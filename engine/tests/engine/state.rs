//! Counters, meters, registers and idle timers.

use millrace_engine::{Collector, Effects, Options};
use millrace_ir::control::{Command, Count, Event, MeterConfig, Notice, Op, Reply, Selection};
use millrace_ir::{Bits, CounterId, MeterId, RegisterId, TableId};

use crate::support::{Rig, entry, on_both, v1model};

const MS: u64 = 1_000_000;

const TABLE: &str = "
    direct_counter(CounterType.packets_and_bytes) hits;
    action mark(bit<8> value) { hdr.h.b = value; }
    table t { key = { hdr.h.a: exact; } actions = { mark; } counters = hits; support_timeout = true; size = 256; }";

fn counts(rig: &mut Rig, slot: u32) -> (u64, u64) {
    match rig.switch.execute(Command::ReadCounter { counter: CounterId(0), cells: Selection::List(vec![slot]) }) {
        Ok(Reply::Counts(counts)) => (counts[0].packets, counts[0].bytes),
        other => panic!("{other:?}"),
    }
}

#[test]
fn a_meter_colours_as_rfc_2698_says() {
    let ingress =
        "meter(2, MeterType.bytes) rate; apply { hdr.h.b = 9; rate.execute_meter((bit<32>) hdr.h.a, hdr.h.b); }";
    on_both(&v1model(ingress, "apply {}"), |mut rig| {
        let config =
            MeterConfig { committed_per_second: 1e4, committed_burst: 200, peak_per_second: 2e4, peak_burst: 400 };
        rig.write([Op::Meter { meter: MeterId(0), cells: 0..1, config: Some(config) }]);
        let colours = |rig: &mut Rig, cell, count| -> Vec<u8> {
            (0..count).map(|_| rig.send(1, &[cell; 100]).sent[0].1[1]).collect()
        };
        assert_eq!(colours(&mut rig, 0, 5), [0, 0, 1, 1, 2], "the buckets start full");
        rig.advance(5 * MS - 1);
        assert_eq!(colours(&mut rig, 0, 1), [2]);
        rig.advance(1);
        assert_eq!(colours(&mut rig, 0, 2), [1, 2]);
        rig.advance(5 * MS);
        assert_eq!(colours(&mut rig, 0, 2), [0, 2]);
        rig.advance(60_000 * MS);
        assert_eq!(colours(&mut rig, 0, 5), [0, 0, 1, 1, 2], "the buckets hold no more than their bursts");
        assert_eq!(colours(&mut rig, 1, 9), [0; 9], "a meter that is not configured is green");
        assert_eq!(colours(&mut rig, 2, 1), [9], "an index out of range has no effect");
    });
}

#[test]
fn a_direct_counter_outlives_a_change_of_its_entry_but_not_a_removal() {
    let program = v1model(&format!("{TABLE} apply {{ t.apply(); }}"), "apply {}");
    on_both(&program, |mut rig| {
        rig.write([entry(&program, "t", 1, Some(&[7]))]);
        rig.send(1, &[1; 10]);
        rig.write([entry(&program, "t", 1, Some(&[8]))]);
        assert_eq!(rig.send(1, &[1; 10]).sent[0].1[1], 8);
        assert_eq!(counts(&mut rig, 2), (2, 20));
        rig.write([Op::Counter { counter: CounterId(0), cells: 2..3, count: Count { packets: 100, bytes: 0 } }]);
        rig.send(1, &[1; 10]);
        assert_eq!(counts(&mut rig, 2), (101, 10));
        rig.write([entry(&program, "t", 1, None), entry(&program, "t", 1, Some(&[9]))]);
        assert_eq!(counts(&mut rig, 2), (0, 0));
    });
}

#[test]
fn a_trace_names_a_direct_counter_by_the_handle_of_its_entry() {
    let program = v1model(&format!("{TABLE} apply {{ t.apply(); }}"), "apply {}");
    let mut rig = Rig::with_options(program.clone(), Options::default());
    rig.write([entry(&program, "t", 1, Some(&[7]))]);
    let steps = rig.switch.explain(1, &[1; 4], 0, Effects::Discard);
    assert!(steps.iter().any(|step| step.event == Event::Extern("count In.hits[1]".into())), "{steps:?}");
}

#[test]
fn an_entry_expires_only_after_a_whole_timeout_without_a_hit() {
    let program = v1model(&format!("{TABLE} apply {{ t.apply(); }}"), "apply {}");
    on_both(&program, |mut rig| {
        for (key, timeout) in [(1, 100 * MS), (2, 100 * MS), (3, 0)] {
            let Op::Entry { entry, target, .. } = entry(&program, "t", key, Some(&[0])) else { unreachable!() };
            rig.write([Op::Entry { entry, target, idle_timeout_ns: timeout }]);
        }
        let idle = |slot| [Notice::Idle { table: TableId(0), slots: vec![slot] }];
        rig.send(1, &[2; 4]);
        assert_eq!(rig.switch.tick(60 * MS), []);
        assert_eq!(rig.switch.tick(100 * MS), idle(2));
        assert_eq!(rig.switch.tick(150 * MS), []);
        assert_eq!(rig.switch.tick(160 * MS), idle(3));
        rig.write([entry(&program, "t", 2, None)]);
        assert_eq!(rig.switch.tick(300 * MS), idle(2), "it is announced again, and a removed one is not");
        let times =
            rig.switch.execute(Command::ReadIdleTimes { table: TableId(0), slots: Selection::List(vec![2, 4]) });
        assert_eq!(times, Ok(Reply::IdleTimes(vec![300 * MS; 2])));
    });
}

#[test]
fn a_new_program_keeps_the_state_that_still_fits() {
    let program = |size| {
        let body = "apply { t.apply(); r.read(hdr.h.c, 0); r.write(0, hdr.h.c + 1); }";
        v1model(&format!("{TABLE} register<bit<8>>({size}) r; {body}"), "apply {}")
    };
    on_both(&program(4), |mut rig| {
        for (size, keep_state, register, packets) in
            [(4, true, 0, 1), (4, true, 1, 2), (5, true, 0, 3), (5, false, 0, 1)]
        {
            rig.load(program(size), keep_state, vec![entry(&program(size), "t", 1, Some(&[7]))]);
            assert_eq!(rig.send(1, &[1; 4]).sent[0].1, [1, 7, register, 1]);
            assert_eq!(counts(&mut rig, 2).0, packets);
        }
    });
}

#[test]
fn an_atomic_block_holds_across_workers() {
    const EACH: u64 = 20_000;
    let ingress = "register<bit<72>>(1) total; apply { bit<72> n; @atomic { total.read(n, 0); total.write(0, n + 1); } mark_to_drop(std); }";
    let mut rig = Rig::with_options(v1model(ingress, "apply {}"), Options { workers: 2, ..Options::default() });
    std::thread::scope(|scope| {
        for worker in &mut rig.workers {
            scope.spawn(|| (0..EACH).for_each(|_| worker.process_bytes(1, &[0; 4], 0, &mut Collector::default())));
        }
    });
    let total = rig.switch.execute(Command::ReadRegister { register: RegisterId(0), cells: Selection::Range(0..1) });
    assert_eq!(total, Ok(Reply::Values(vec![Bits::new(72, 2 * EACH)])));
}
