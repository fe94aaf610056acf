//! Types that are translated to `string`.

use millrace_proto::config::p4_new_type_spec::Representation;
use millrace_proto::config::p4_new_type_translation::{SdnString, SdnType};
use millrace_proto::config::{P4NamedType, P4NewTypeSpec, P4NewTypeTranslation};
use millrace_proto::v1::set_forwarding_pipeline_config_request::Action::{ReconcileAndCommit, VerifyAndCommit};
use millrace_proto::v1::stream_message_request::Update as Request;
use millrace_proto::v1::stream_message_response::Update as Response;
use millrace_proto::v1::write_request::Atomicity::RollbackOnError;
use millrace_proto::v1::{ForwardingPipelineConfig, PacketOut};

use super::streams::metadata;
use super::*;
use crate::commands::Script;

/// An address leads to a hop, and a hop to a port. There are three hops beside zero.
const HOPS: &str = r#"
#include <core.p4>
#include <v1model.p4>
@p4runtime_translation("", string) type bit<2> hop_t;
@p4runtime_translation("", string) type bit<9> port_id_t;
header ethernet_t { bit<48> dst; bit<48> src; bit<16> ether_type; }
struct headers_t { ethernet_t ethernet; }
struct metadata_t { hop_t hop; }
parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    state start { packet.extract(hdr.ethernet); transition accept; }
}
control In(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    action via(hop_t hop) { meta.hop = hop; }
    action forward(port_id_t port) { std.egress_spec = (bit<9>) port; }
    table addresses { key = { hdr.ethernet.dst: exact; } actions = { via; } }
    table hops { key = { meta.hop: exact; } actions = { forward; } }
    apply { mark_to_drop(std); addresses.apply(); hops.apply(); }
}
control Out(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) { apply {} }
control Sums(inout headers_t hdr, inout metadata_t meta) { apply {} }
control Deparse(packet_out packet, in headers_t hdr) { apply { packet.emit(hdr); } }
V1Switch(Parse(), Sums(), In(), Out(), Sums(), Deparse()) main;
"#;

fn program() -> Option<ForwardingPipelineConfig> {
    Some(ForwardingPipelineConfig { p4_device_config: HOPS.into(), ..Default::default() })
}

fn running(rig: &Rig) -> Controller<'_> {
    let mut primary = rig.primary();
    primary.set(VerifyAndCommit, program()).unwrap();
    primary
}

fn with_string(action: &str, string: &str) -> String {
    format!("action {{ action {{ action_id: ${action} params {{ param_id: 1 value: '{string}' }} }} }}")
}

fn address(address: u64, hop: &str) -> String {
    entry("addresses", &(exact(1, address) + &with_string("via", hop)))
}

fn hop(hop: &str, port: &str) -> String {
    entry("hops", &format!("match {{ field_id: 1 exact {{ value: '{hop}' }} }} {}", with_string("forward", port)))
}

fn run(rig: &Rig, text: &str) -> String {
    crate::run_commands(&rig.agent.store, Script::new("", text)).unwrap()
}

#[test]
fn a_string_joins_tables_and_reads_back() {
    let rig = Rig::new();
    let primary = running(&rig);
    primary.finds(&hop("east", "2"), &NOTHING);
    primary.expect(NotFound, Delete, &hop("east", "2"));
    for written in [hop("east", "2"), hop("70000", "3"), address(1, "70000"), address(2, "east")] {
        primary.round_trip(Insert, &written);
    }
    assert_eq!([1, 2, 3].map(|address| rig.ports(&frame(address, 9))), [vec![3], vec![2], vec![]]);
    for refused in [hop("", "1"), hop(&"x".repeat(1025), "1"), hop("west", "Ethernet0")] {
        primary.expect(InvalidArgument, Insert, &refused);
    }
}

#[test]
fn no_two_strings_share_a_number_and_unused_ones_give_theirs_back() {
    let rig = Rig::new();
    let primary = running(&rig);
    run(&rig, "table_add addresses via 9 => 2");
    // The first string takes 3, so the second cannot stand for itself.
    let written = [address(9, "2"), address(1, "east"), address(2, "3")];
    written[1..].iter().for_each(|entry| primary.expect(OK, Insert, entry));
    primary.finds(&entry("addresses", ""), &written);
    primary.expect(ResourceExhausted, Insert, &address(3, "west"));
    primary.expect(OK, Delete, &written[2]);
    for round in 0..10 {
        primary.round_trip(Insert, &address(3, &format!("hop-{round}")));
        primary.expect(OK, Delete, &address(3, ""));
    }
    primary.finds(&entry("addresses", ""), &written[..2]);
}

#[test]
fn a_batch_that_is_rolled_back_leaves_strings_and_numbers_as_they_were() {
    let rig = Rig::new();
    let primary = running(&rig);
    primary.expect(OK, Insert, &address(1, "2"));
    let before = run(&rig, "export");
    let updates = [(Delete, &address(1, "2")[..]), (Insert, &address(2, "east")), (Delete, &address(7, "2"))];
    assert_eq!(primary.batch(RollbackOnError, &updates), [Aborted, Aborted, NotFound]);
    assert_eq!(run(&rig, "export"), before);
    let written = [address(1, "2"), address(2, "north"), address(3, "south")];
    written[1..].iter().for_each(|entry| primary.expect(OK, Insert, entry));
    primary.finds(&entry("addresses", ""), &written);
}

#[test]
fn strings_go_wherever_their_entries_go() {
    let rig = Rig::new();
    let mut primary = running(&rig);
    let file = r#"{"table_entries": [
        {"table": "hops", "match": {"meta.hop": "to the #1"}, "action_name": "forward", "action_params": {"port": 2}}]}"#;
    run(&rig, file);
    let is_there = |primary: &Controller| primary.finds(&entry("hops", ""), &[hop("to the #1", "2")]);
    primary.set(ReconcileAndCommit, program()).unwrap();
    is_there(&primary);

    let exported = run(&rig, "export");
    assert!(exported.starts_with("translation_add hop_t 2 3 to%20the%20%231\n"), "{exported}");
    primary.set(VerifyAndCommit, program()).unwrap();
    assert_eq!(run(&rig, "export"), "");
    run(&rig, &exported);
    is_there(&primary);
}

#[test]
fn a_controller_header_of_bmv2_json_has_the_programs_widths() {
    let rig = Rig::new();
    let mut primary = rig.primary();
    let mut config = config("entities");
    let info = config.p4info.as_mut().unwrap();
    let translated = P4NewTypeTranslation { uri: String::new(), sdn_type: Some(SdnType::SdnString(SdnString {})) };
    let spec = P4NewTypeSpec { representation: Some(Representation::TranslatedType(translated)), ..Default::default() };
    info.type_info.as_mut().unwrap().new_types.insert("port_id_t".into(), spec);
    for port in info.controller_packet_metadata.iter_mut().map(|header| &mut header.metadata[0]) {
        (port.bitwidth, port.type_name) = (0, Some(P4NamedType { name: "port_id_t".into() }));
    }
    primary.set(VerifyAndCommit, Some(config.clone())).unwrap();
    let packet = Request::Packet(PacketOut { payload: frame(1, 9).into(), metadata: metadata(&[(1, b"3")]) });
    primary.send(packet.clone());
    assert_eq!(primary.pending(), []);
    let sent = rig.dataplane.from_cpu.lock().unwrap().remove(0);
    assert_eq!(rig.inject(CPU_PORT, &sent), [(3, frame(1, 9))]);

    for header in &mut config.p4info.as_mut().unwrap().controller_packet_metadata {
        header.metadata[0].name = "elsewhere".into();
    }
    primary.set(VerifyAndCommit, Some(config)).unwrap();
    primary.send(packet);
    assert!(matches!(primary.next(), Ok(Response::Error(error)) if error.message.contains("how wide elsewhere is")));
}
