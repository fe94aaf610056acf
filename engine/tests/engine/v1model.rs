//! v1model's packet paths, and the metadata that each keeps.

use millrace_engine::{Effects, Options, Switch};
use millrace_ir::DropReason;
use millrace_ir::control::{Command, Event, Notice};

use crate::support::{multicast, on_both, session, v1model};

/// Shows the instance type and both metadata fields.
const REPORT: &str = "hdr.h.b = (bit<8>) std.instance_type; hdr.h.c = m.kept; hdr.h.d = m.lost;";

#[test]
fn an_ingress_clone_is_the_original_bytes_with_its_field_list_and_leaves_first() {
    let ingress = "apply { clone_preserving_field_list(CloneType.I2E, 7, 1); hdr.h.a = 9; m.kept = 5; m.lost = 6; std.egress_spec = 2; }";
    on_both(&v1model(ingress, &format!("apply {{ {REPORT} }}")), |mut rig| {
        assert_eq!(rig.send(1, &[1, 0, 0, 0, 8, 8]).sent, [(2, vec![9, 0, 5, 6, 8, 8])], "no session, no clone");
        rig.write([session(7, &[(2, 0)], 0, 5)]);
        assert_eq!(rig.send(1, &[1, 0, 0, 0, 8, 8]).sent, [(2, vec![1, 1, 5, 0, 8]), (2, vec![9, 0, 5, 6, 8, 8])]);
    });
}

#[test]
fn an_egress_clone_keeps_the_headers_and_survives_a_drop() {
    let egress = format!(
        "apply {{ if (std.instance_type == 0) {{ hdr.h.a = 9; clone_preserving_field_list(CloneType.E2E, 7, 1); mark_to_drop(std); }} {REPORT} }}"
    );
    on_both(&v1model("apply { m.kept = 5; m.lost = 6; }", &egress), |mut rig| {
        rig.write([session(7, &[(3, 0)], 0, 0)]);
        let output = rig.send(1, &[1, 0, 0, 0]);
        assert_eq!((output.sent, output.dropped), (vec![(3, vec![9, 2, 5, 0])], vec![DropReason::Egress]));
    });
}

#[test]
fn resubmission_takes_the_original_bytes_and_recirculation_the_deparsed_ones() {
    let ingress = "apply {
        if (std.instance_type == 0) { hdr.h.a = 100; m.kept = 5; m.lost = 6; resubmit_preserving_field_list(1); }
        else { hdr.h.a = hdr.h.a + 1; hdr.h.b = hdr.h.b * 16 + (bit<8>) std.instance_type; hdr.h.c = m.kept; hdr.h.d = m.lost; }
    }";
    on_both(&v1model(ingress, "apply { if (hdr.h.a == 2) { recirculate_preserving_field_list(1); } }"), |mut rig| {
        assert_eq!(rig.send(1, &[1, 0, 0, 0]).sent, [(0, vec![3, 0x64, 5, 0])]);
        let statistics = rig.statistics();
        assert_eq!((statistics.resubmissions, statistics.recirculations, statistics.copies), (1, 1, 0));
    });
}

#[test]
fn replicas_keep_all_metadata_and_an_empty_group_is_a_counted_drop() {
    let egress = format!("apply {{ hdr.h.a = (bit<8>) std.egress_rid; {REPORT} }}");
    on_both(&v1model("apply { m.kept = 5; m.lost = 6; std.mcast_grp = 4; }", &egress), |mut rig| {
        assert_eq!(rig.send(1, &[0; 4]).dropped, [DropReason::NoReplicas]);
        rig.write([multicast(4, &[(2, 20), (3, 0)])]);
        assert_eq!(rig.send(1, &[0; 4]).sent, [(2, vec![20, 5, 5, 6]), (3, vec![0, 5, 5, 6])]);
    });
}

#[test]
fn a_batch_has_the_result_of_one_packet_at_a_time() {
    let program = v1model(
        "apply { if (hdr.h.a == 1) { std.mcast_grp = 1; } }",
        "register<bit<8>>(1) seen; apply { seen.read(hdr.h.b, 0); seen.write(0, hdr.h.b + 1); }",
    );
    on_both(&program, |mut rig| {
        rig.write([multicast(1, &[(0, 0), (0, 1)])]);
        rig.send_batch(&[0, 1, 0, 1, 0].map(|a| (1, vec![a, 0, 0, 0])));
        let sent: Vec<_> = rig.take().sent.iter().map(|(_, bytes)| (bytes[0], bytes[1])).collect();
        assert_eq!(sent, [(0, 0), (1, 1), (1, 2), (0, 3), (1, 4), (1, 5), (0, 6)]);
    });
}

#[test]
fn a_failed_assertion_drops_and_a_log_message_is_formatted() {
    on_both(
        &v1model("apply { log_msg(\"a={} b={}\", {hdr.h.a, hdr.h.b}); assert(hdr.h.a == 1); }", "apply {}"),
        |mut rig| {
            let output = rig.send(1, &[2, 30, 0, 0]);
            assert_eq!(output.dropped, [DropReason::Assertion]);
            assert_eq!(rig.switch.notice(&output.notices[0]), Some(Notice::Log("a=2 b=30".into())));
            assert_eq!(rig.send(1, &[1, 0, 0, 0]).sent.len(), 1);
        },
    );
}

#[test]
fn a_trace_that_discards_its_effects_reads_back_its_own_writes_and_leaves_none() {
    let ingress = "register<bit<8>>(1) r; apply { r.read(hdr.h.a, 0); r.write(0, hdr.h.a + 1); r.read(hdr.h.b, 0); }";
    on_both(&v1model(ingress, "apply {}"), |mut rig| {
        for (effects, first) in [(Effects::Discard, 0), (Effects::Keep, 0), (Effects::Discard, 1)] {
            let steps = rig.switch.explain(1, &[0; 4], 0, effects);
            assert_eq!(steps.last().unwrap().event, Event::Sent { port: 0, bytes: vec![first, first + 1, 0, 0] });
        }
    });
}

#[test]
fn a_drop_port_that_the_program_cannot_name_is_refused() {
    let (mut switch, _) = Switch::new(Options { drop_port: 512, ..Options::default() }).unwrap();
    let program = Box::new(v1model("apply { mark_to_drop(std); }", "apply {}"));
    let error = switch.execute(Command::Stage { program, keep_state: false }).unwrap_err();
    assert!(error.to_string().starts_with("the drop port, 512, does not fit the 9 bits"), "{error}");
}
