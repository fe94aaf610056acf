//! Programs sent as P4 source: translated types, `P4Data` and initial entries.

use millrace_ir::{PSA_PORT_CPU, PSA_PORT_RECIRCULATE};
use millrace_proto::v1::entity::Entity;
use millrace_proto::v1::set_forwarding_pipeline_config_request::Action;
use millrace_proto::v1::stream_message_response::Update as Response;
use millrace_proto::v1::{ForwardingPipelineConfig, PacketIn};

use super::streams::metadata;
use super::*;

fn source(text: &str) -> Option<ForwardingPipelineConfig> {
    Some(ForwardingPipelineConfig { p4_device_config: text.to_owned().into(), ..Default::default() })
}

fn running<'a>(rig: &'a Rig, text: &str) -> Controller<'a> {
    let mut primary = rig.primary();
    primary.set(Action::VerifyAndCommit, source(text)).unwrap_or_else(|refusal| panic!("{}", refusal.message()));
    primary
}

fn types(rig: &Rig) -> Controller<'_> {
    running(rig, include_str!("types.p4"))
}

fn port(from: u32, to: u32, rest: &str) -> String {
    entry("ports", &(exact(1, from.into()) + &action("forward", &[to.into(), 3]) + rest))
}

#[test]
fn psa_has_the_reserved_ports_and_translated_digests() {
    let rig = Rig::new();
    let mut primary = types(&rig);
    primary.round_trip(Insert, &port(1, PSA_PORT_CPU, ""));
    primary.round_trip(Insert, &port(2, PSA_PORT_RECIRCULATE, ""));
    primary.round_trip(Insert, &port(PSA_PORT_RECIRCULATE, 3, ""));
    assert_eq!(rig.inject(2, &frame(1, 9)), [(3, frame(1, 9))]);
    rig.inject(1, &frame(1, 9));
    let punted = PacketIn { payload: frame(1, 9).into(), metadata: metadata(&[(1, &[1])]) };
    assert_eq!(primary.pending(), [Response::Packet(punted)]);
    primary.finds(
        "counter_entry { counter_id: $by_port index { index: 2 } }",
        &["counter_entry { counter_id: $by_port index { index: 2 } data { packet_count: 1 byte_count: 60 } }"],
    );

    primary.expect(OK, Insert, "digest_entry { digest_id: $seen config {} }");
    let expected = r"register_entry { data { struct {
        members { bitstring: '\xff\xff\xff\xfa' } members { bitstring: '\3' } members { error: 'NoError' } } } }";
    let Some(Entity::RegisterEntry(expected)) = primary.entity(expected).entity else { unreachable!() };
    rig.inject(2, &frame(1, 9));
    while !matches!(primary.next().unwrap(), Response::Digest(list) if list.data == expected.data.as_slice()) {}
}

#[test]
fn a_narrow_port_type_maps_the_reserved_number_to_the_cpu_port() {
    let rig = Rig::new();
    let text =
        [include_str!("../../../../examples/headers.p4"), include_str!("../../../../examples/entities.p4")].concat();
    let translated =
        "@p4runtime_translation(\"p4.org/psa/v1/PortId_t\", 32) type bit<9> PortId_t;\nconst port_t CPU_PORT";
    let text = (text.replace("#include \"headers.p4\"", "").replace("const port_t CPU_PORT", translated)).replace(
        "forward(port_t port) { std.egress_spec = port;",
        "forward(PortId_t port) { std.egress_spec = (port_t) port;",
    );
    let mut primary = running(&rig, &text);
    primary.round_trip(Insert, &bridge(1, PSA_PORT_CPU.into()));
    primary.expect(OutOfRange, Insert, &bridge(2, 512));
    assert!(rig.ports(&frame(1, 9)).is_empty());
    assert!(matches!(primary.pending()[..], [Response::Packet(_)]));
}

#[test]
fn translated_values_keep_their_number_and_match_exactly() {
    let rig = Rig::new();
    let primary = types(&rig);
    let mark = |zone, label: &str| {
        let params =
            format!("params {{ param_id: 1 value: {} }} params {{ param_id: 2 value: '{label}' }}", bytes(zone));
        format!("action {{ action {{ action_id: $mark {params} }} }}")
    };
    let zone = |mask, action: String| {
        entry(
            "zones",
            &format!(r"priority: 1 match {{ field_id: 1 ternary {{ value: '\5' mask: {} }} }} {action}", bytes(mask)),
        )
    };
    primary.round_trip(Insert, &zone(0xffff_ffff, mark(15, "4095")));
    primary.expect(Unimplemented, Insert, &zone(0xf, mark(1, "1")));
    primary.expect(OutOfRange, Modify, &zone(0xffff_ffff, mark(16, "1")));
    primary.expect(InvalidArgument, Insert, &entry("keyless", &mark(1, "1")));
    primary.expect(InvalidArgument, Insert, &entry("ports", &(exact(1, 1) + &mark(1, "1") + "counter_data {}")));
}

#[test]
fn a_register_holds_any_p4data() {
    let rig = Rig::new();
    let primary = types(&rig);
    let record = |index, level, pair| {
        let inner = r"struct { members { bool: true } members { enum: 'BUSY' } members { enum_value: '\x09' } }";
        let members = [&format!("bitstring: '{level}'"), inner, r"bitstring: '\3'", &format!("header {{ {pair} }}")];
        let members = members.map(|member| format!("members {{ {member} }}")).concat();
        format!(
            "register_entry {{ register_id: $records index {{ index: {index} }} data {{ struct {{ {members} }} }} }}"
        )
    };
    let valid = r"is_valid: true bitstrings: '\x80' bitstrings: '\x80'";
    primary.round_trip(Modify, &record(2, r"\xf8\0", ""));
    primary.round_trip(Modify, &record(0, r"\0", valid));
    rig.inject(1, &frame(1, 9));
    primary.finds(&record(1, "", ""), &[record(1, r"\xff", valid)]);

    primary.expect(OutOfRange, Modify, &record(0, r"\x08\0", ""));
    primary.expect(InvalidArgument, Modify, &record(0, r"\0", r"bitstrings: '\1'"));
    primary.expect(InvalidArgument, Modify, &record(0, r"\0", r"is_valid: true bitstrings: '\1'"));
    primary.expect(InvalidArgument, Modify, &record(0, r"\0", "").replace("BUSY", "CROSS"));
}

#[test]
fn initial_entries_can_change_unless_they_are_constant() {
    let rig = Rig::new();
    let primary = types(&rig);
    let initial = |from, to, rest| entry("ports", &(exact(1, from) + &action("forward", &[to, 0]) + rest));
    primary.finds(&entry("ports", ""), &[initial(7, 1, "is_const: true"), initial(8, 2, "")]);
    primary.expect(PermissionDenied, Modify, &port(7, 3, ""));
    primary.expect(PermissionDenied, Delete, &port(7, 3, ""));
    let counted = entry("ports", &(exact(1, 7) + "counter_data { packet_count: 9 }"));
    primary.expect(OK, Modify, &counted);
    primary.finds(&counted, &[initial(7, 1, "is_const: true counter_data { packet_count: 9 }")]);

    primary.round_trip(Modify, &port(8, 3, ""));
    assert_eq!(rig.inject(8, &frame(1, 9))[0].0, 3);
    primary.expect(OK, Delete, &port(8, 3, ""));
    assert_eq!(rig.inject(8, &frame(1, 9)), []);
}

#[test]
fn source_cannot_include_a_file_of_the_host() {
    let rig = Rig::new();
    let router = concat!("#include \"", env!("CARGO_MANIFEST_DIR"), "/../examples/router.p4\"\n");
    let refusal = rig.primary().set(Action::Verify, source(router)).unwrap_err();
    assert!(refusal.code() == InvalidArgument && refusal.message().contains("device config:1:"), "{refusal}");
}
