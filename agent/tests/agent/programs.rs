//! Changing the program.

use std::sync::atomic::Ordering;

use millrace_agent::store::{Atomicity, ErrorKind, Keep, Loaded, Update};

use crate::rig::{EVERYTHING, Engine, NOWHERE, Rig, entities, entities_json};

/// The example, with its tables and actions in another order, and after `change`.
fn variant(change: impl Fn(&mut serde_json::Value)) -> Loaded {
    let mut json: serde_json::Value = serde_json::from_str(&entities_json()).unwrap();
    json["actions"].as_array_mut().unwrap().reverse();
    let tables = json["pipelines"][0]["tables"].as_array_mut().unwrap();
    tables.reverse();
    tables.iter_mut().for_each(change);
    Loaded::compile(json.to_string().into()).unwrap()
}

fn sorted(text: &str) -> Vec<&str> {
    let mut lines: Vec<&str> = text.lines().collect();
    lines.sort_unstable();
    lines
}

#[test]
fn state_follows_names_not_positions() {
    let rig = Rig::entities();
    rig.run(EVERYTHING);
    assert_eq!(rig.ports(3, 2, NOWHERE), [2]);
    let reads = "counter_read acl_hits 0\ncounter_read port_packets 3\nregister_read last_source 3\nexport";
    let before = rig.run(reads);
    assert!(before.starts_with(
        "acl_hits[0]= (64 bytes, 1 packets)\nport_packets[3]= (64 bytes, 1 packets)\nlast_source[3]= 1\n"
    ));
    assert!(rig.store.load(variant(|_| {}), Keep::Everything).unwrap().is_empty());
    assert_eq!(sorted(&rig.run(reads)), sorted(&before));
    assert_eq!([NOWHERE, [10, 0, 0, 5], [10, 1, 2, 3]].map(|ip| rig.ports(3, 2, ip)), [[2], [5], [6]]);
}

#[test]
fn what_does_not_fit_is_dropped_and_counted() {
    let rig = Rig::entities();
    rig.run(EVERYTHING);
    rig.run("table_delete bridge 1");
    let changed = variant(|table| match table["name"].as_str().unwrap() {
        "EntitiesIn.bridge" => table["max_size"] = 2.into(),
        "EntitiesIn.routes" => table["key"][0]["name"] = "other".into(),
        _ => {}
    });
    let dropped = rig.store.load(changed, Keep::Everything).unwrap();
    assert_eq!(Vec::from_iter(dropped), [("EntitiesIn.routes".to_owned(), 1)]);
    // The entry from the third slot has moved to the free second, and the route's one-shot set has gone with it.
    assert_eq!(
        rig.run("table_num_entries bridge\nact_prof_create_group ecmp"),
        "2\nGroup has been created with handle 0\n"
    );
    assert_eq!(rig.ports(3, 3, [10, 1, 2, 3]), [3]);
}

#[test]
fn a_saved_program_takes_the_writes_until_it_is_committed() {
    let directory = tempfile::tempdir().unwrap();
    let rig = Rig::with(entities(), Some(directory.path()));
    assert_eq!(rig.store.commit().unwrap_err().kind, ErrorKind::FailedPrecondition);
    rig.run("table_add bridge forward 1 => 1\nmc_mgrp_create 1 5 6\nregister_write last_source 99 1");
    let old = rig.store.current().unwrap();
    rig.store.save(variant(|_| {}), Keep::Replication).unwrap();
    rig.run("table_add bridge multicast 2 => 1\nregister_write last_source 98 2");
    let stale = rig.store.write(&old, [Update::Reset], Atomicity::ContinueOnError, |_, update| Ok(update));
    assert_eq!(stale[0].as_ref().unwrap_err().kind, ErrorKind::Aborted);

    rig.store.close();
    let rig = Rig::start(Engine::new(), Some(directory.path())).unwrap();
    assert_eq!([1, 2].map(|mac| rig.ports(1, mac, NOWHERE)), [vec![1], vec![]]);
    rig.store.commit().unwrap();
    assert_eq!([1, 2].map(|mac| rig.ports(1, mac, NOWHERE)), [vec![], vec![5, 6]]);
    assert_eq!(
        rig.run("register_read last_source 98\nregister_read last_source 99"),
        "last_source[98]= 2\nlast_source[99]= 0\n"
    );
}

#[test]
fn a_refused_program_leaves_the_running_one_untouched() {
    let rig = Rig::entities();
    rig.run(EVERYTHING);
    let before = rig.run("export");
    rig.engine.refusing.store(true, Ordering::Relaxed);
    assert!(rig.store.load(variant(|_| {}), Keep::Nothing).is_err());
    assert_eq!((rig.run("export"), rig.ports(3, 2, NOWHERE)), (before, vec![2]));
}

#[test]
fn initial_entries_can_change_and_stay_changed() {
    let program = || {
        let mut program = (*entities().program).clone();
        let classes = program.schema.tables.iter_mut().find(|table| table.info.name.ends_with("classes")).unwrap();
        (classes.entries_are_const, classes.entries[0].is_const, classes.entries[1].is_const) = (false, true, false);
        Loaded::new(program, Vec::new())
    };
    let rig = Rig::with(program(), None);
    assert!(rig.refusal("table_delete classes 0").contains("is constant"));
    rig.run("table_modify classes set_tos 1 7");
    let exported = rig.run("export");
    assert_eq!(exported, "table_clear EntitiesIn.classes\ntable_add EntitiesIn.classes EntitiesIn.set_tos 112 => 7\n");
    rig.store.load(program(), Keep::Everything).unwrap();
    assert_eq!(rig.run("export"), exported);
    assert!(rig.run("reset_state\nexport").ends_with("112 => 224\n"));
}

#[test]
fn a_fixed_default_action_takes_other_data() {
    let program = variant(|table| {
        if table["name"] == "EntitiesIn.bridge" {
            let forward = table["action_ids"][0].clone();
            table["default_entry"] =
                serde_json::json!({"action_id": forward, "action_data": ["0x1"], "action_const": true});
        }
    });
    let rig = Rig::with(program, None);
    assert!(rig.refusal("table_set_default bridge drop").contains("only the data"));
    rig.run("table_set_default bridge forward 2");
    assert_eq!(rig.run("export"), "table_set_default EntitiesIn.bridge EntitiesIn.forward 2\n");
}
