//! Counters, meters, registers, value sets, digest entries, replication and other externs.

use millrace_proto::config::match_field::{Match, MatchType};
use millrace_proto::config::{MatchField, meter_spec};
use millrace_proto::v1::set_forwarding_pipeline_config_request::Action;

use super::*;

fn replication(entry: &str) -> String {
    format!("packet_replication_engine_entry {{ {entry} }}")
}

#[test]
fn arrays_are_modified_and_read_by_cell_or_whole() {
    let rig = Rig::new();
    let primary = rig.entities();
    for (kind, name, initial, value) in [
        ("counter", "port_packets", "data {}", "data { packet_count: 1 byte_count: 2 }"),
        ("meter", "port_rate", "", "config { cir: 1 cburst: 2 pir: 9223372036854775807 pburst: 4 }"),
        ("register", "last_source", r"data { bitstring: '\0' }", r"data { bitstring: '\1\2' }"),
    ] {
        let array = |fields: &str| format!("{kind}_entry {{ {kind}_id: ${name} {fields} }}");
        let cell = |index: i64, value: &str| array(&format!("index {{ index: {index} }} {value}"));
        primary.round_trip(Modify, &cell(511, value));
        let one_written: Vec<_> =
            (0..512).map(|index| cell(index, if index == 511 { value } else { initial })).collect();
        primary.finds(&format!("{kind}_entry {{}}"), &one_written);
        primary.expect(OK, Modify, &array(value));
        primary.finds(&array(""), &(0..512).map(|index| cell(index, value)).collect::<Vec<_>>());

        primary.expect(InvalidArgument, Insert, &cell(0, value));
        primary.expect(InvalidArgument, Delete, &cell(0, value));
        primary.expect(InvalidArgument, Modify, &format!("{kind}_entry {{ {value} }}"));
        for (code, index) in [(InvalidArgument, -1), (OutOfRange, 512), (OutOfRange, 1 << 32)] {
            primary.expect(code, Modify, &cell(index, value));
            primary.cannot_read(code, &cell(index, ""));
        }
        // Without a value, a counter stays, a meter is reset, and a register is at fault.
        primary.expect(if kind == "register" { InvalidArgument } else { OK }, Modify, &cell(0, ""));
        primary.finds(&cell(0, ""), &[cell(0, if kind == "meter" { initial } else { value })]);
    }
    let register = |data| format!("register_entry {{ register_id: $last_source data {{ {data} }} }}");
    primary.expect(InvalidArgument, Modify, &register("bool: true"));
    primary.expect(OutOfRange, Modify, &register("bitstring: '1234567'"));
}

#[test]
fn a_meter_config_must_fit_the_meters_type() {
    let rig = Rig::new();
    let mut primary = rig.entities();
    let meter = |fields: &str| format!("meter_entry {{ meter_id: $port_rate index {{ index: 1 }} {fields} }}");
    for fields in [
        "config { eburst: 1 }",
        "config { cir: 2 pir: 1 }",
        "config { cburst: -1 }",
        "counter_data { red { packet_count: 1 } }",
    ] {
        primary.expect(InvalidArgument, Modify, &meter(fields));
    }
    let strict = "config { cburst: 1 pburst: 1 }";
    primary.expect(OK, Modify, &meter(strict));
    (0..2).for_each(|_| _ = rig.ports(&frame(1, 9)));
    let once = "{ packet_count: 1 byte_count: 60 }";
    primary.finds(
        &meter("counter_data {}"),
        &[meter(&format!("{strict} counter_data {{ green {once} yellow {{}} red {once} }}"))],
    );
    primary.round_trip(Modify, &meter("counter_data { green {} yellow {} red {} }"));

    let mut two_colors = config("entities");
    two_colors.p4info.as_mut().unwrap().meters[0].spec.as_mut().unwrap().set_type(meter_spec::Type::SingleRateTwoColor);
    primary.set(Action::VerifyAndCommit, Some(two_colors)).unwrap();
    primary.expect(InvalidArgument, Modify, &meter("config { cburst: 1 pburst: 2 }"));
    primary.round_trip(Modify, &meter(strict));
}

fn value_set(members: impl IntoIterator<Item = String>) -> String {
    let members: String = members.into_iter().map(|member| format!("members {{ {member} }}")).collect();
    format!("value_set_entry {{ value_set_id: $ipv4_aliases {members} }}")
}

#[test]
fn a_value_set_is_replaced_whole() {
    let rig = Rig::new();
    let primary = rig.entities();
    let of = |values: &[u64]| value_set(values.iter().map(|&value| exact(1, value)));
    primary.round_trip(Modify, &of(&[4, 3, 2, 1]));
    primary.round_trip(Modify, &of(&[7]));
    primary.expect(ResourceExhausted, Modify, &of(&[1, 2, 3, 4, 5]));
    primary.expect(AlreadyExists, Modify, &of(&[1, 1]));
    primary.expect(InvalidArgument, Modify, &value_set([String::new()]));
    primary.expect(InvalidArgument, Insert, &of(&[1]));
    primary.expect(InvalidArgument, Delete, &of(&[7]));
    primary.finds("value_set_entry {}", &[of(&[7])]);
    primary.round_trip(Modify, &of(&[]));
}

#[test]
fn p4info_gives_a_value_set_of_bmv2_json_its_fields() {
    let rig = Rig::new();
    let mut primary = rig.primary();
    let mut config = config("entities");
    let field = |id, kind: MatchType| MatchField {
        id,
        bitwidth: 8,
        r#match: Some(Match::MatchType(kind.into())),
        ..Default::default()
    };
    config.p4info.as_mut().unwrap().value_sets[0].r#match =
        vec![field(1, MatchType::Exact), field(2, MatchType::Range)];
    primary.set(Action::VerifyAndCommit, Some(config)).unwrap();
    let between = |low, high| {
        format!("{} match {{ field_id: 2 range {{ low: {} high: {} }} }}", exact(1, 0x88), bytes(low), bytes(high))
    };
    primary.round_trip(Modify, &value_set([between(0xb0, 0xbf), exact(1, 0x77)]));
    primary.expect(Unimplemented, Modify, &value_set([between(1, 2)]));

    // Only a frame that is parsed as IPv4 gets a checksum.
    primary.expect(OK, Insert, &bridge(1, 2));
    assert_eq!(rig.inject(1, &frame(1, 9))[0].1[24..26], [0xff, 0xff]);
}

#[test]
fn a_digest_is_configured_once() {
    let rig = Rig::new();
    let primary = rig.entities();
    let digest = |config: &str| format!("digest_entry {{ digest_id: $learn_t {config} }}");
    primary.expect(NotFound, Modify, &digest("config {}"));
    primary.expect(NotFound, Delete, &digest(""));
    primary.expect(InvalidArgument, Insert, &digest(""));
    primary.expect(InvalidArgument, Insert, &digest("config { max_list_size: -1 }"));
    primary.round_trip(Insert, &digest("config { max_timeout_ns: 1 max_list_size: 2 ack_timeout_ns: 3 }"));
    primary.expect(AlreadyExists, Insert, &digest("config {}"));
    primary.round_trip(Modify, &digest("config {}"));
    primary.expect(OK, Delete, &digest(""));
    primary.finds("digest_entry {}", &NOTHING);
}

#[test]
fn groups_and_sessions_have_distinct_replicas_and_nonzero_ids() {
    let rig = Rig::new();
    let primary = rig.entities();
    for (kind, id_field, extra) in [
        ("multicast_group_entry", "multicast_group_id", "metadata: 'm'"),
        ("clone_session_entry", "session_id", "class_of_service: 3 packet_length_bytes: 64"),
    ] {
        let with = |id: u32, fields: &str| replication(&format!("{kind} {{ {id_field}: {id} {fields} }}"));
        let replicas = r"replicas { port: '\3' instance: 65535 backup_replicas { port: '\2' } backup_replicas { port: '\1' } }
            replicas { egress_port: 3 } replicas { port: '\xff\xff\xff\xfd' }";
        primary.expect(NotFound, Modify, &with(1, ""));
        primary.round_trip(Insert, &with(1, &format!("{replicas} {extra}")));
        primary.expect(AlreadyExists, Insert, &with(1, ""));
        primary.round_trip(Modify, &with(1, r"replicas { port: '\0' }"));
        primary.round_trip(Insert, &with(2, ""));
        assert_eq!(primary.read(&with(0, "")).len(), 2);
        for replicas in [
            r"replicas { port: '\1' } replicas { egress_port: 1 }",
            r"replicas { port: '\1' backup_replicas { port: '\1' instance: 1 } }",
            r"replicas { port: '\1' backup_replicas { port: '\2' } } replicas { port: '\2' }",
            r"replicas { port: '\1' instance: 65536 }",
            r"replicas { port: '\2\0' }",
            r"replicas { port: '\xff\xff\xff\xfa' }",
            "replicas { port: '' }",
        ] {
            primary.expect(InvalidArgument, Insert, &with(3, replicas));
        }
        for kind in [Insert, Modify, Delete] {
            primary.expect(InvalidArgument, kind, &with(0, ""));
        }
        primary.expect(OK, Delete, &with(1, "replicas { port: '' }"));
        primary.expect(NotFound, Delete, &with(1, ""));
    }
    for fields in ["class_of_service: 256", "packet_length_bytes: -1"] {
        primary.expect(
            InvalidArgument,
            Insert,
            &replication(&format!("clone_session_entry {{ session_id: 3 {fields} }}")),
        );
    }
    primary.expect(InvalidArgument, Insert, &replication(""));
}

#[test]
fn there_are_no_other_externs() {
    let rig = Rig::new();
    let primary = rig.entities();
    let other = "extern_entry { extern_type_id: 129 extern_id: 2164260865 }";
    primary.expect(Unimplemented, Insert, other);
    primary.cannot_read(Unimplemented, other);
    primary.finds("extern_entry {}", &NOTHING);
}
