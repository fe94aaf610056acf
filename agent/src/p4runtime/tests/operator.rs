//! What an operator writes, a controller reads: runtime commands and the tutorials' JSON.

use super::*;
use crate::commands::Script;

fn run(rig: &Rig, text: &str) -> Result<String, String> {
    crate::run_commands(&rig.agent.store, Script::new("file", text))
}

const RUNTIME_JSON: &str = r#"{
  "target": "bmv2", "p4info": "build/p4info.txtpb", "bmv2_json": "build/program.json",
  "table_entries": [
    {"table": "EntitiesIn.bridge", "default_action": true, "action_name": "forward", "action_params": {"port": 3}},
    {"table": "bridge", "match": {"hdr.ethernet.dst": "00:00:00:00:00:01"},
     "action_name": "EntitiesIn.multicast", "action_params": {"group": 1}},
    {"table": "acl", "priority": 7, "action_name": "mirror", "action_params": {"session": 5, "reason": [0]},
     "match": {"hdr.ethernet.ether_type": [0, 0], "std.packet_length": [60, "0x40"], "std.ingress_port": [1]}}
  ],
  "multicast_group_entries": [{"multicast_group_id": 1, "replicas": [{"egress_port": 2, "instance": 1}]}],
  "clone_session_entries": [{"clone_session_id": 5, "replicas": [{"egress_port": 1}], "packet_length_bytes": 20}]
}"#;

#[test]
fn a_tutorial_file_programs_the_switch() {
    let rig = Rig::new();
    let primary = rig.entities();
    run(&rig, RUNTIME_JSON).unwrap();
    assert_eq!(rig.inject(1, &frame(1, 9)), [(1, frame(1, 9)[..20].to_vec()), (2, frame(1, 9))]);
    assert_eq!(rig.inject(2, &frame(7, 9)), [(3, frame(7, 9))]);
    primary.finds(&entry("bridge", ""), &[entry("bridge", &(exact(1, 1) + &action("multicast", &[1])))]);
}

#[test]
fn a_faulty_tutorial_file_names_the_item_and_applies_nothing() {
    let rig = Rig::new();
    let primary = rig.entities();
    for (good, bad, said) in [
        (
            "\"bridge\"",
            "\"EntitiesIn.brigde\"",
            "item 2 of table_entries: there is no table \"EntitiesIn.brigde\"; did you mean",
        ),
        ("\"port\": 3", "\"port\": 512", "item 1 of table_entries: port:"),
        ("\"port\": 3", "\"port\": 1e30", "port must be a whole number"),
        ("[60, \"0x40\"]", "60", "item 3 of table_entries: std.packet_length takes [low, high]"),
        (
            "\"clone_session_id\": 5",
            "\"clone_session_id\": 0",
            "item 1 of clone_session_entries: session_id cannot be 0",
        ),
        ("\"priority\"", "\"priorty\"", "at line 7"),
    ] {
        let refusal = run(&rig, &RUNTIME_JSON.replace(good, bad)).unwrap_err();
        assert!(refusal.starts_with("file: ") && refusal.contains(said), "{refusal}");
        primary.finds(&entry("bridge", ""), &NOTHING);
    }
}

#[test]
fn runtime_commands_and_p4runtime_share_one_store() {
    let rig = Rig::new();
    let primary = rig.entities();
    let commands = "table_add bridge forward 1 => 2
        act_prof_create_member neighbours forward 3
        mc_mgrp_create 4
        mc_node_create 7 1 2
        mc_node_associate 4 0";
    run(&rig, commands).unwrap();
    primary.finds(&entry("bridge", ""), &[bridge(1, 2)]);
    let member = format!(
        "action_profile_member {{ action_profile_id: $neighbours member_id: 1 action {{ {} }} }}",
        call("forward", &[3])
    );
    primary.finds(&member, &[&member]);
    let group = r"packet_replication_engine_entry { multicast_group_entry { multicast_group_id: 4
        replicas { port: '\1' instance: 7 } replicas { port: '\2' instance: 7 } } }";
    primary.finds(group, &[group]);

    primary.expect(OK, Insert, &bridge(5, 1));
    assert_eq!(run(&rig, "table_num_entries bridge").unwrap().trim(), "2");
}

#[test]
fn a_setting_beyond_the_protocols_range_reads_as_the_largest() {
    let rig = Rig::new();
    let primary = rig.entities();
    run(&rig, "digest_set learn_t 0xffffffffffffffff 0xffffffff 0").unwrap();
    let config = format!("config {{ max_timeout_ns: {} max_list_size: {} }}", i64::MAX, i32::MAX);
    primary.finds("digest_entry {}", &[format!("digest_entry {{ digest_id: $learn_t {config} }}")]);
}
