//! Writes and changes of program, as a worker on another thread sees them.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use millrace_engine::{Collector, Options};
use millrace_ir::control::{Command, EntryKey, Error, Match, Op};
use millrace_ir::{Bits, Program, RegisterId};

use crate::support::{Rig, entry, on_both, v1model};

/// Two tables and a register, which each fill in one byte. `extra` comes last.
fn program(extra: &str) -> Program {
    let ingress = format!(
        "register<bit<8>>(1) r;
        action set_b(bit<8> value) {{ hdr.h.b = value; }}
        action set_c(bit<8> value) {{ hdr.h.c = value; }}
        table first {{ key = {{ hdr.h.a: exact; }} actions = {{ set_b; }} size = 3; }}
        table second {{ key = {{ std.instance_type: exact; }} actions = {{ set_c; }} size = 3; }}
        apply {{ first.apply(); second.apply(); r.read(hdr.h.d, 0); {extra} }}"
    );
    v1model(&ingress, "apply {}")
}

/// Calls `change` for each round while a worker forwards, and `check` on every packet with the latest round that had
/// ended before the packet came in.
fn under_traffic(mut rig: Rig, rounds: u8, mut change: impl FnMut(&mut Rig, u8), check: impl Fn(&[u8], u8) + Sync) {
    let (stop, finished, forwarded) = (AtomicBool::new(false), AtomicU64::new(0), AtomicU64::new(0));
    let mut worker = rig.workers.pop().unwrap();
    std::thread::scope(|scope| {
        let traffic = scope.spawn(|| {
            while !stop.load(SeqCst) {
                let (round, mut output) = (finished.load(SeqCst), Collector::default());
                worker.process_bytes(1, &[0; 4], 0, &mut output);
                check(&output.sent[0].1, round as u8);
                forwarded.fetch_add(1, SeqCst);
            }
        });
        for round in 1..=rounds {
            change(&mut rig, round);
            finished.store(round.into(), SeqCst);
            let before = forwarded.load(SeqCst);
            while forwarded.load(SeqCst) < before + 2 && !traffic.is_finished() {
                std::thread::yield_now();
            }
        }
        stop.store(true, SeqCst);
    });
}

#[test]
fn no_packet_sees_half_an_atomic_batch_and_all_see_it_once_it_is_answered() {
    let program = program("");
    for with_register in [false, true] {
        let write = |rig: &mut Rig, round: u8| {
            // Without the flip, a packet would often find the entry gone.
            let mut ops = vec![entry(&program, "first", 0, None), entry(&program, "second", 0, Some(&[round.into()]))];
            ops.extend(with_register.then(|| Op::Register {
                register: RegisterId(0),
                cells: 0..1,
                value: Bits::new(8, round.into()),
            }));
            ops.push(entry(&program, "first", 0, Some(&[round.into()])));
            rig.switch.execute(Command::Write { ops, atomic: true }).unwrap();
        };
        under_traffic(Rig::with_options(program.clone(), Options::default()), 100, write, |bytes, round| {
            assert!(
                bytes[1] == bytes[2] && bytes[1] >= round && (!with_register || bytes[3] == bytes[1]),
                "{bytes:?} after {round}"
            );
        });
    }
}

#[test]
fn each_packet_sees_one_program_with_its_own_entries() {
    let programs = [program("hdr.h.a = 0;"), program("hdr.h.a = 1;")];
    let swap = |rig: &mut Rig, round: u8| {
        let next = &programs[usize::from(round % 2)];
        rig.load(next.clone(), true, vec![entry(next, "first", 0, Some(&[round.into()]))]);
    };
    under_traffic(Rig::with_options(programs[0].clone(), Options::default()), 20, swap, |bytes, round| {
        assert!(bytes[0] == bytes[1] % 2 && bytes[1] >= round, "{bytes:?} after {round}");
    });
}

#[test]
fn a_write_that_fails_part_way_changes_nothing() {
    let program = program("");
    let Op::Entry { entry: third, target, .. } = entry(&program, "first", 2, Some(&[5])) else { unreachable!() };
    let fourth = EntryKey { key: vec![Match::Exact(Bits::new(8, 3))], ..third.clone() };
    on_both(&program, |mut rig| {
        rig.write([0, 1].map(|key| entry(&program, "first", key, Some(&[1]))));
        for atomic in [false, true, false] {
            let mut ops = vec![entry(&program, "first", 0, Some(&[2])), entry(&program, "second", 0, Some(&[2]))];
            ops.extend([third.clone(), fourth.clone()].map(|entry| Op::Entry {
                entry,
                target: target.clone(),
                idle_timeout_ns: 0,
            }));
            assert!(matches!(rig.switch.execute(Command::Write { ops, atomic }), Err(Error::Exhausted(_))));
            assert_eq!([0, 2].map(|a| rig.send(1, &[a, 0, 0, 0]).sent[0].1.clone()), [[0, 1, 0, 0], [2, 0, 0, 0]]);
        }
    });
}

#[test]
fn an_operation_that_does_not_fit_the_program_is_refused() {
    let program = program("");
    let mut rig = Rig::with_options(program.clone(), Options::default());
    let register = |id, cells, width| Op::Register { register: RegisterId(id), cells, value: Bits::zero(width) };
    for op in [
        entry(&program, "first", 3, Some(&[1])),
        entry(&program, "first", 0, Some(&[])),
        register(1, 0..1, 8),
        register(0, 0..2, 8),
        register(0, 0..1, 9),
    ] {
        let result = rig.switch.execute(Command::Write { ops: vec![op.clone()], atomic: false });
        assert!(matches!(result, Err(Error::Invalid(_))), "{op:?} gave {result:?}");
    }
}
