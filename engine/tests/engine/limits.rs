//! No packet can hang a worker or outgrow its memory.

use millrace_engine::limits::{MAX_COPIES, MAX_PASSES};
use millrace_ir::DropReason;
use millrace_ir::control::{Op, Queues};
use millrace_ir::limits::MAX_PACKET_BYTES;

use crate::support::{on_both, session, v1model, v1model_with_parser};

#[test]
fn a_parser_that_never_ends_drops_its_packet() {
    let states = "state start { transition select(packet.lookahead<bit<8>>()) { 1: start; default: accept; } }";
    on_both(&v1model_with_parser(states, "apply {}", "apply {}"), |mut rig| {
        assert_eq!(rig.send(1, &[1; 4]).dropped, [DropReason::LoopLimit]);
        assert_eq!(rig.send(1, &[2; 4]).sent.len(), 1);
    });
}

#[test]
fn endless_resubmission_and_recirculation_end() {
    let programs = [("resubmit_preserving_field_list(1);", ""), ("", "recirculate_preserving_field_list(1);")];
    for (ingress, egress) in programs {
        on_both(&v1model(&format!("apply {{ {ingress} }}"), &format!("apply {{ {egress} }}")), |mut rig| {
            assert_eq!(rig.send(1, &[0; 4]).dropped, [DropReason::PassLimit]);
            let statistics = rig.statistics();
            assert_eq!(statistics.resubmissions + statistics.recirculations, u64::from(MAX_PASSES));
        });
    }
}

#[test]
fn a_clone_storm_ends_even_through_a_queue() {
    on_both(&v1model("apply {}", "apply { clone(CloneType.E2E, 1); }"), |mut rig| {
        rig.write([session(1, &[(1, 0), (1, 1), (1, 2)], 0, 0)]);
        let output = rig.send(1, &[0; 4]);
        assert_eq!(output.sent.len(), usize::from(MAX_COPIES) + 1);
        assert!(!output.dropped.is_empty() && output.dropped.iter().all(|&reason| reason == DropReason::CopyLimit));

        rig.write([Op::QueueRate { queues: Queues { port: Some(1), priority: None }, packets_per_second: 1000 }]);
        rig.send(1, &[0; 4]);
        assert!((0..MAX_COPIES).any(|_| rig.advance(100_000_000).is_none()), "the queue never empties");
        assert!(rig.take().sent.len() <= usize::from(MAX_COPIES));
    });
}

#[test]
fn headers_may_outgrow_the_headroom_but_not_the_longest_packet() {
    let ingress = "apply { if (hdr.h.a == 1) { hdr.big.setValid(); hdr.big.bits = 7; } }";
    on_both(&v1model(ingress, "apply {}"), |mut rig| {
        rig.send_batch(&[0, 1, 0].map(|a| (1, vec![a, 2, 3, 4, 5])));
        let grown = [&[1, 2, 3, 4][..], &[0; 999], &[7, 5]].concat();
        assert_eq!(rig.take().sent, [vec![0, 2, 3, 4, 5], grown, vec![0, 2, 3, 4, 5]].map(|bytes| (0, bytes)));

        let fits = MAX_PACKET_BYTES as usize - 1000;
        assert_eq!(rig.send(1, &vec![1; fits]).sent[0].1.len(), fits + 1000);
        assert_eq!(rig.send(1, &vec![1; fits + 1]).dropped, [DropReason::TooLong]);
    });
}
