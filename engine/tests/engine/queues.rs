//! Shaped egress queues.

use millrace_engine::Options;
use millrace_ir::control::{Op, Queues};
use millrace_ir::{DropReason, Program};

use crate::support::{Rig, on_both, v1model};

const MS: u64 = 1_000_000;

/// The first byte is the priority. The others come out as the depth on arrival and on leaving, and the wait in ms.
fn program() -> Program {
    v1model(
        "apply { std.egress_spec = std.ingress_port; std.priority = (bit<3>) hdr.h.a; }",
        "apply { hdr.h.b = (bit<8>) std.enq_qdepth; hdr.h.c = (bit<8>) std.deq_qdepth; hdr.h.d = (bit<8>) (std.deq_timedelta >> 10); }",
    )
}

fn rate(priority: Option<u32>, packets_per_second: u64) -> Op {
    Op::QueueRate { queues: Queues { port: Some(1), priority }, packets_per_second }
}

fn offer(rig: &mut Rig, priorities: &[u8]) {
    rig.send_batch(&priorities.iter().map(|&priority| (1, vec![priority, 0, 0, 0])).collect::<Vec<_>>());
}

fn priorities_sent(rig: &mut Rig) -> Vec<u8> {
    rig.take().sent.iter().map(|(_, bytes)| bytes[0]).collect()
}

#[test]
fn a_rate_spaces_packets_and_the_program_sees_true_depths_and_waits() {
    on_both(&program(), |mut rig| {
        rig.write([rate(None, 100), Op::QueueDepth { queues: Queues { port: Some(1), priority: None }, packets: 3 }]);
        offer(&mut rig, &[0; 6]);
        let first = rig.take();
        assert_eq!((first.sent, first.dropped), (vec![(1, vec![0, 0, 0, 0])], vec![DropReason::QueueFull; 2]));
        assert_eq!(rig.send(2, &[0; 4]).sent, [(2, vec![0; 4])], "another port does not wait");
        assert_eq!(rig.advance(10 * MS - 1), Some(10 * MS));
        assert_eq!(rig.take().sent, []);
        for (step, before, behind, waited) in [(1, 0, 2, 9), (10 * MS, 1, 1, 19), (10 * MS, 2, 0, 29)] {
            rig.advance(step);
            assert_eq!(rig.take().sent, [(1, vec![0, before, behind, waited])]);
        }
        assert_eq!(rig.advance(MS), None);
    });
}

#[test]
fn a_late_worker_catches_up_but_idle_time_earns_no_burst() {
    on_both(&program(), |mut rig| {
        rig.write([rate(None, 1000)]);
        rig.advance(500 * MS);
        offer(&mut rig, &[0; 30]);
        assert_eq!(rig.take().sent.len(), 1);
        rig.advance(10 * MS);
        assert_eq!(rig.take().sent.len(), 10);
        rig.write([rate(None, 0)]);
        rig.advance(0);
        assert_eq!(rig.take().sent.len(), 19, "without a rate, nothing waits");
    });
}

#[test]
fn the_higher_priority_goes_first_unless_its_own_rate_holds_it_back() {
    on_both(&program(), |mut rig| {
        rig.write([rate(None, 1000)]);
        offer(&mut rig, &[0, 0, 3, 7, 3, 7]);
        rig.advance(10 * MS);
        assert_eq!(priorities_sent(&mut rig), [0, 7, 7, 3, 3, 0]);

        rig.write([rate(Some(7), 100)]);
        offer(&mut rig, &[7, 7, 0, 0]);
        (0..12).for_each(|_| _ = rig.advance(MS));
        assert_eq!(priorities_sent(&mut rig), [7, 0, 0, 7]);
    });
}

#[test]
fn workers_share_a_ports_rate_and_priorities() {
    let mut rig = Rig::with_options(program(), Options { workers: 2, ..Options::default() });
    rig.write([rate(None, 1000)]);
    offer(&mut rig, &[5, 5, 5]);
    rig.workers.swap(0, 1);
    offer(&mut rig, &[0, 0]);
    for _ in 0..4 {
        rig.advance(MS);
        rig.workers[0].drain(rig.now, &mut rig.output);
    }
    assert_eq!(priorities_sent(&mut rig), [5, 5, 5, 0, 0]);
}

#[test]
fn a_queued_packet_finishes_under_the_program_that_took_it_in() {
    on_both(&program(), |mut rig| {
        rig.write([rate(None, 1000)]);
        offer(&mut rig, &[0, 0]);
        rig.take();
        rig.load(v1model("apply { std.egress_spec = 1; }", "apply { hdr.h.a = 99; }"), true, Vec::new());
        offer(&mut rig, &[0]);
        rig.advance(10 * MS);
        assert_eq!(priorities_sent(&mut rig), [0, 99]);
    });
}

#[test]
fn a_port_without_a_rate_has_only_as_many_priorities_as_the_switch_was_given() {
    for (priority_queues, sent) in [(1, &[0][..]), (4, &[0, 3])] {
        let mut rig = Rig::with_options(program(), Options { priority_queues, ..Options::default() });
        offer(&mut rig, &[0, 3, 4]);
        assert_eq!(rig.output.dropped, vec![DropReason::NoQueue; 3 - sent.len()]);
        assert_eq!(priorities_sent(&mut rig), sent);
    }
}
