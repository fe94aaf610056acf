//! Setting and getting the forwarding pipeline config.

use millrace_proto::P4Info;
use millrace_proto::config::match_field::{Match, MatchType};
use millrace_proto::config::p4_data_type_spec::TypeSpec;
use millrace_proto::config::{Extern, P4DataTypeSpec, P4NamedType};
use millrace_proto::v1::ForwardingPipelineConfig as Config;
use millrace_proto::v1::forwarding_pipeline_config::Cookie;
use millrace_proto::v1::set_forwarding_pipeline_config_request::Action::{
    Commit, ReconcileAndCommit, Unspecified, Verify, VerifyAndCommit, VerifyAndSave,
};

use super::*;
use crate::p4runtime::limits::MAX_MESSAGE_BYTES;

fn with_cookie(name: &str, cookie: u64) -> Config {
    Config { cookie: Some(Cookie { cookie }), ..config(name) }
}

#[test]
fn the_config_reads_back_as_it_was_given() {
    let rig = Rig::new();
    let mut primary = rig.primary();
    assert_eq!(primary.get(0), None);
    let mut given = with_cookie("bridge", 0);
    let mut legacy_envelope = vec![1 << 3, 1];
    prost::encoding::bytes::encode(3, &given.p4_device_config, &mut legacy_envelope);
    given.p4_device_config = legacy_envelope.into();
    primary.set(VerifyAndCommit, Some(given.clone())).unwrap();

    let cookie_only = Config { cookie: given.cookie, ..Config::default() };
    let p4info = Config { p4info: given.p4info.clone(), ..cookie_only.clone() };
    let device_config = Config { p4info: None, ..given.clone() };
    assert_eq!([0, 1, 2, 3].map(|wanted| primary.get(wanted).unwrap()), [given, cookie_only, p4info, device_config]);
    primary.set(VerifyAndCommit, Some(config("bridge"))).unwrap();
    assert_eq!(primary.get(1).unwrap().cookie, None);
}

#[test]
fn either_half_of_a_config_may_be_left_out() {
    let rig = Rig::new();
    let mut primary = rig.primary();
    let only_p4info = Config { p4info: config("entities").p4info, ..Config::default() };
    assert_eq!(code(primary.set(VerifyAndCommit, Some(only_p4info.clone()))), InvalidArgument);

    primary.set(VerifyAndCommit, Some(Config { p4info: None, ..config("entities") })).unwrap();
    let generated = ["bridge", "forward", "ecmp", "last_source"].map(|alias| primary.id(alias));
    primary.round_trip(Insert, &bridge(1, 2));
    primary.set(VerifyAndCommit, Some(only_p4info)).unwrap();
    assert_eq!(primary.get(0), Some(config("entities")));
    assert_eq!(["bridge", "forward", "ecmp", "last_source"].map(|alias| primary.id(alias)), generated);
}

#[test]
fn verify_changes_nothing_and_commit_clears_all() {
    let rig = Rig::new();
    let mut primary = rig.entities();
    let group = "packet_replication_engine_entry { multicast_group_entry { multicast_group_id: 1 } }";
    primary.expect(OK, Insert, &bridge(1, 2));
    primary.expect(OK, Insert, group);
    primary.set(Verify, Some(config("router"))).unwrap();
    assert_eq!((primary.get(0), rig.ports(&frame(1, 9))), (Some(config("entities")), vec![2]));

    primary.set(VerifyAndCommit, Some(config("entities"))).unwrap();
    primary.finds(&entry("bridge", ""), &NOTHING);
    primary.finds(group, &NOTHING);
    assert!(rig.ports(&frame(1, 9)).is_empty());
}

#[test]
fn a_saved_config_takes_the_writes_and_runs_when_committed() {
    let rig = Rig::new();
    let mut primary = rig.entities();
    primary.expect(OK, Insert, &bridge(1, 2));
    assert_eq!(code(primary.set(Commit, None)), NotFound);
    primary.set(VerifyAndSave, Some(with_cookie("bridge", 7))).unwrap();
    primary.round_trip(Insert, &entry("destinations", &(exact(1, 1) + &action("forward", &[3]))));
    assert_eq!(rig.ports(&frame(1, 9)), [2]);

    assert_eq!(code(primary.set(Commit, Some(config("bridge")))), InvalidArgument);
    primary.set(Commit, None).unwrap();
    assert_eq!((primary.get(0), rig.ports(&frame(1, 9))), (Some(with_cookie("bridge", 7)), vec![3]));
    assert_eq!(code(primary.set(Commit, None)), NotFound);
}

#[test]
fn reconcile_keeps_what_still_fits() {
    let rig = Rig::new();
    let mut primary = rig.entities();
    primary.expect(OK, Insert, &bridge(1, 2));
    primary.expect(OK, Insert, &entry("sources", &(exact(1, 1) + &action("NoAction", &[]))));
    rig.ports(&frame(1, 9));

    let mut changed = config("entities");
    let json = String::from_utf8_lossy(&changed.p4_device_config).replace("EntitiesIn.sources", "EntitiesIn.known");
    changed.p4_device_config = json.into();
    changed.p4info.as_mut().unwrap().tables[0].preamble.as_mut().unwrap().name = "EntitiesIn.known".into();
    primary.set(ReconcileAndCommit, Some(changed)).unwrap();
    primary.finds(&entry("sources", ""), &NOTHING);
    assert_eq!(rig.ports(&frame(1, 9)), [2]);
    let counted =
        "counter_entry { counter_id: $port_packets index { index: 1 } data { packet_count: 2 byte_count: 120 } }";
    primary.finds(counted, &[counted]);
}

#[test]
fn a_refused_config_names_its_fault_and_leaves_the_running_one() {
    type Edit = fn(&mut P4Info);
    let edits: [(&str, Edit); 12] = [
        ("table Missing: the program has none", |info| {
            info.tables[0].preamble.as_mut().unwrap().name = "Missing".into()
        }),
        ("hdr.ethernet.src has 47 bits in P4Info and 48", |info| info.tables[0].match_fields[0].bitwidth = 47),
        ("is lpm in P4Info and exact", |info| {
            info.tables[0].match_fields[0].r#match = Some(Match::MatchType(MatchType::Lpm.into()))
        }),
        ("lacks its match field hdr.ethernet.src", |info| info.tables[0].match_fields[0].name = "other".into()),
        ("its size is 9 in P4Info", |info| info.tables[1].size = 9),
        ("is not one of its actions", |info| info.tables[0].action_refs = info.tables[1].action_refs.clone()),
        ("0 parameters in P4Info and 1", |info| info.actions[3].params.clear()),
        ("given twice", |info| info.counters.push(info.counters[0].clone())),
        ("must start with 0x14", |info| info.meters[0].preamble.as_mut().unwrap().id = 5),
        ("513 cells in P4Info and 512", |info| info.registers[0].size = 513),
        ("no extern of type", |info| info.externs.push(Extern::default())),
        ("digest learn_t: its type is more than 32 deep", |info| {
            let itself = P4DataTypeSpec { type_spec: Some(TypeSpec::Struct(P4NamedType { name: "learn_t".into() })) };
            info.type_info.as_mut().unwrap().structs.get_mut("learn_t").unwrap().members[0].type_spec = Some(itself);
        }),
    ];
    let rig = Rig::new();
    let mut primary = rig.entities();
    primary.expect(OK, Insert, &bridge(1, 2));
    for (said, edit) in edits {
        let mut config = config("entities");
        edit(config.p4info.as_mut().unwrap());
        let refusal = primary.set(VerifyAndCommit, Some(config)).unwrap_err();
        assert!(refusal.code() == InvalidArgument && refusal.message().contains(said), "{said}: {refusal}");
    }
    let program = |text: &'static str| Some(Config { p4_device_config: text.into(), ..config("entities") });
    for action in [Verify, VerifyAndSave, VerifyAndCommit, ReconcileAndCommit] {
        let mismatched = Some(Config { p4info: config("router").p4info, ..config("bridge") });
        for config in [None, program("{\"header_types\": ["), program("control c("), mismatched] {
            assert_eq!(code(primary.set(action, config)), InvalidArgument);
        }
    }
    assert_eq!(code(primary.set(Unspecified, Some(config("bridge")))), InvalidArgument);
    assert_eq!((primary.get(0), rig.ports(&frame(1, 9))), (Some(config("entities")), vec![2]));
}

#[test]
fn a_device_config_may_have_thirty_megabytes_but_not_more_than_the_limit() {
    let rig = Rig::new();
    let mut primary = rig.primary();
    let padded = |size| {
        let mut config = config("bridge");
        let mut json = Vec::from(config.p4_device_config);
        json.resize(size, b' ');
        config.p4_device_config = json.into();
        Some(config)
    };
    primary.set(VerifyAndCommit, padded(31 << 20)).unwrap();
    assert_eq!(code(primary.set(VerifyAndCommit, padded(MAX_MESSAGE_BYTES))), OutOfRange);
    assert_eq!(primary.get(3).unwrap().p4_device_config.len(), 31 << 20);
}
