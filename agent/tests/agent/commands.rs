//! The runtime commands, by what they print and by the packets that follow.

use std::sync::mpsc;

use millrace_agent::commands::{self, complete};
use millrace_agent::store::{Event, Loaded};
use millrace_compiler::text;
use millrace_ir::schema::Scope;

use crate::rig::{EVERYTHING, Engine, NOWHERE, Rig, entities, entities_json, repository};

const DROPPED: [u32; 0] = [];

#[test]
fn handles_are_bmv2s() {
    let rig = Rig::entities();
    let add = |mac: u8| rig.run(&format!("table_add bridge forward {mac} => {mac}"));
    assert_eq!(add(1) + &add(2), "Entry has been added with handle 0\nEntry has been added with handle 1\n");
    rig.run("table_delete bridge 0");
    assert_eq!(add(3), "Entry has been added with handle 16777216\n");
    assert!(rig.refusal("table_delete bridge 0").contains("no entry with handle 0"));
    rig.run("table_modify EntitiesIn.bridge forward 16777216 => 7");
    assert_eq!([1, 2, 3].map(|mac| rig.ports(1, mac, NOWHERE)), [vec![], vec![2], vec![7]]);
    assert_eq!(rig.run("table_clear bridge\ntable_num_entries bridge"), "0\n");
    assert_eq!(add(4), "Entry has been added with handle 0\n");
    assert_eq!(rig.ports(1, 2, NOWHERE), DROPPED);
}

#[test]
fn the_lowest_priority_wins() {
    let rig = Rig::entities();
    rig.run(
        "table_set_default bridge forward 2\ntable_add acl drop _ _ _ => 5\ntable_add acl NoAction 1 0&&&0 0->99 => 4",
    );
    assert_eq!([1, 2].map(|port| rig.ports(port, 9, NOWHERE)), [vec![2], vec![]]);
    let dump = rig.run("table_dump_entry_from_key acl 1 _ 0->99 4");
    assert!(
        dump.starts_with("Dumping entry 0x1\nMatch key:\n") && dump.contains("RANGE     00000000 -> 00000063"),
        "{dump}"
    );
    assert!(dump.ends_with("Priority: 4\nAction entry: NoAction - \n"), "{dump}");
    assert_eq!(rig.run("counter_read acl_hits 1"), "acl_hits[1]= (64 bytes, 1 packets)\n");
    rig.run("table_reset_default bridge");
    assert_eq!(rig.ports(1, 9, NOWHERE), DROPPED);
}

#[test]
fn a_script_reads_its_own_writes() {
    let rig = Rig::entities();
    rig.run("table_add acl drop _ _ _ => 5");
    rig.send(1, 1, NOWHERE);
    let script = "register_read last_source 1\nregister_write last_source 1 9\nregister_read last_source 1\n\
                  table_clear acl\ntable_add acl drop 7 _ _ => 5\ncounter_read acl_hits 0";
    let expected =
        "last_source[1]= 1\nlast_source[1]= 9\nEntry has been added with handle 0\nacl_hits[0]= (0 bytes, 0 packets)\n";
    assert_eq!(rig.run(script), expected);
    assert_eq!(rig.run("counter_read acl_hits 0"), "acl_hits[0]= (0 bytes, 0 packets)\n");
}

#[test]
fn nodes_lags_and_backups_follow_the_links() {
    let rig = Rig::entities();
    rig.run("mc_mgrp_create 1 7,8\nmc_node_create 0 2 1 | 4\nmc_set_lag_membership 4 5 6\nmc_node_associate 1 0");
    rig.run("table_add bridge multicast 9 => 1");
    let with_down = |down: &[u32]| {
        rig.store.set_links((1..9).map(|port| (port, !down.contains(&port)))).unwrap();
        rig.ports(1, 9, NOWHERE)
    };
    assert_eq!(with_down(&[]), [1, 2, 6, 7]);
    assert_eq!(with_down(&[6, 7]), [1, 2, 5, 8]);
    rig.run("mc_node_update 0 3");
    assert_eq!(with_down(&[]), [3, 7]);
    assert!(rig.refusal("mc_mgrp_create 2\nmc_node_associate 2 0").contains("is in another group"));
    rig.run("mc_node_destroy 0");
    assert_eq!(with_down(&[]), [7]);
}

#[test]
fn weights_share_out_the_flows() {
    let rig = Rig::entities();
    rig.run(
        "table_indirect_create_member routes forward 1\nact_prof_create_member ecmp forward 2\nact_prof_create_group ecmp\n\
         act_prof_add_member_to_group ecmp 0 0 weight=3\nact_prof_add_member_to_group ecmp 1 0\n\
         table_indirect_add_with_group routes 0.0.0.0/0 => 0",
    );
    let heavy = || (0..=255).filter(|&flow| rig.ports(1, flow, NOWHERE) == [1]).count();
    assert!((170..=214).contains(&heavy()), "{}", heavy());
    assert!(rig.refusal("act_prof_delete_member ecmp 0").contains("still in use"));
    rig.run("act_prof_remove_member_from_group ecmp 0 0\nact_prof_delete_member ecmp 0");
    assert_eq!(heavy(), 0);
}

#[test]
fn idle_entries_are_announced() {
    let (rig, (sender, events)) = (Rig::entities(), mpsc::channel());
    rig.store.listen(move |_, event| sender.send(event).unwrap());
    rig.run("table_add sources NoAction 5 =>\ntable_add sources NoAction 6 =>\ntable_set_timeout sources 1 1000");
    (1..=15).for_each(|tenth| rig.tick(tenth * 100_000_000));
    let events: Vec<Event> = events.try_iter().collect();
    assert!(
        matches!(&events[..], [Event::Idle { entries, .. }] if entries.len() == 1 && entries[0].slot == 2),
        "{events:?}"
    );
}

#[test]
fn a_bad_line_is_named_and_nothing_is_applied() {
    let rig = Rig::entities();
    let cases = [
        ("tabel_add bridge", "unknown command `tabel_add`; did you mean `table_add`?"),
        ("table_add brigde forward 1 => 1", "no table `brigde`; did you mean `bridge`?"),
        ("table_add bridge punt 1 => 1", "table EntitiesIn.bridge has no action `punt`"),
        ("table_add bridge forward 1 2 => 1", "expected 1 (hdr.ethernet.dst), but found 2"),
        ("table_add bridge forward 1 =>", "expected 1 (port), but found 0"),
        ("table_add bridge forward 1 => 512", "port: `512` does not fit in 9 bits"),
        ("table_add bridge forward 9 => 1", "already has an entry with this key"),
        ("table_add bridge forward 1 => 1 colour=red", "option `colour` is unknown"),
        ("table_add acl drop _ _ _ =>", "end in a priority"),
        ("table_add acl drop _ _ 9->1 => 1", "ends before it starts"),
        ("table_add classes set_tos 1 => 1", "are constant"),
        ("table_modify classes set_tos 0 1", "is constant"),
        ("table_set_default classes set_tos 1", "is constant"),
        ("table_add hosts forward 1 => 1", "has an action profile"),
        ("table_indirect_add hosts 1 => 0", "handle 0 (id 1) of EntitiesIn.neighbours does not exist"),
        ("table_set_timeout bridge 0 10", "does not support idle timeouts"),
        ("act_prof_create_group neighbours", "has no selector"),
        ("register_write last_source 512 0", "out of range"),
        ("counter_read port_packets 4294967295", "out of range"),
        ("meter_set_rates port_rate 0 2:1 1:1", "cannot be above its peak rate"),
        ("meter_set_rates port_rate 0 nan:1 1:1", "zero or more"),
        ("mc_mgrp_create", "usage: mc_mgrp_create GROUP"),
        ("mc_mgrp_destroy 1 2", "does not exist"),
        ("show_tables now", "`now` is one word too many"),
        ("set_queue_rate 1 512", "below 512"),
        ("port_add eth0 1 finish_checksums=yes", "`yes` is neither true nor false"),
        ("translation_add t 4 1 50%", "lacks its two digits"),
        ("translation_add t 99999 1 a", "1 to 32768 bits"),
        ("swap_configs", "only works in `millrace ctl`"),
        ("\u{1b}[2J", "`\\u{1b}[2J`"),
    ];
    for (line, expected) in cases {
        let message = rig.refusal(&format!("table_add bridge forward 9 => 9\n\n{line}"));
        assert!(message.starts_with("script:3: ") && message.contains(expected), "{line}: {message}");
        assert_eq!((rig.run("export"), rig.ports(1, 9, NOWHERE)), (String::new(), vec![]));
    }
    let empty = Rig::start(Engine::new(), None).unwrap();
    assert!(empty.refusal("show_tables").contains("no program is loaded"));
}

#[test]
fn an_action_keeps_to_its_scope() {
    let mut program = (*entities().program).clone();
    let bridge = commands::names::table(&program.schema, "bridge").unwrap();
    let actions = &mut program.schema.tables[bridge.index()].actions;
    (actions[0].scope, actions[1].scope) = (Scope::DefaultOnly, Scope::TableOnly);
    let rig = Rig::with(Loaded::new(program, Vec::new()), None);
    assert!(rig.refusal("table_add bridge forward 1 => 1").contains("can only be the default action"));
    assert!(rig.refusal("table_set_default bridge multicast 1").contains("cannot be the default action"));
}

#[test]
fn untidy_files_read_like_clean_ones() {
    let exported = |bytes: &[u8]| {
        let rig = Rig::entities();
        rig.run(&text::decode(bytes));
        rig.run("export")
    };
    let untidy = format!("\u{feff}{}", EVERYTHING.replace(' ', " \t").replace('\n', " # why\r\n\r\n").trim_end());
    let utf16: Vec<u8> = untidy.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!([exported(untidy.as_bytes()), exported(&utf16)], [(); 2].map(|()| exported(EVERYTHING.as_bytes())));
}

#[test]
fn an_export_loads_again() {
    let (first, second) = (Rig::entities(), Rig::entities());
    first.run(EVERYTHING);
    let exported = first.run("export");
    second.run(&exported);
    let everything = "export\ntable_dump bridge\ntable_dump acl\ntable_dump hosts\ntable_dump routes\nmc_dump\n\
                      mirroring_get 5\npvs_get ipv4_aliases\nmeter_get_rates acl_rate 0\nregister_read last_source";
    assert_eq!(second.run(everything), first.run(everything));
    assert_eq!(second.ports(8, 3, NOWHERE), [3, 12, 13]);

    first.run("reset_state");
    assert!(first.run("export").lines().all(|line| line.starts_with("port_") || line.starts_with("set_queue_")));
    assert_eq!(first.run("register_read last_source 511\ntable_num_entries classes"), "last_source[511]= 0\n2\n");
    assert_eq!(first.ports(8, 3, NOWHERE), DROPPED);
}

#[test]
fn an_odd_name_stays_one_word() {
    let program =
        || Loaded::compile(entities_json().replace("EntitiesIn.bridge", "a=b #\\nreset_state é.bridge").into());
    let [first, second] = [(); 2].map(|()| Rig::with(program().unwrap(), None));
    first.run("table_add bridge forward 1 => 2");
    let exported = first.run("export");
    assert_eq!(exported.lines().count(), 1, "{exported}");
    second.run(&exported);
    assert_eq!(second.ports(1, 1, NOWHERE), [2]);
}

#[test]
fn a_custom_crc_changes_the_hash_until_it_is_reset() {
    for width in [8, 16, 32, 64] {
        let mut json: serde_json::Value = serde_json::from_str(&entities_json()).unwrap();
        json["calculations"][0]["algo"] = format!("crc{width}_custom").into();
        let name = json["calculations"][0]["name"].as_str().unwrap().to_owned();
        let rig = Rig::with(Loaded::compile(json.to_string().into()).unwrap(), None);
        rig.run("table_set_default bridge forward 2");
        let before = rig.send(1, 1, NOWHERE).sent;
        let line = format!("set_crc{width}_parameters {name} 0x21 0xff 0x0 false false\n");
        rig.run(&line);
        assert_ne!(rig.send(1, 1, NOWHERE).sent, before, "{width} bits");
        assert!(rig.run("export").ends_with(&line));
        rig.run("reset_state\ntable_set_default bridge forward 2");
        assert_eq!(rig.send(1, 1, NOWHERE).sent, before, "{width} bits");
    }
}

/// Words from every command and every kind of name and value, in any order.
#[test]
fn no_line_panics_or_leaves_what_cannot_be_exported() {
    let (rig, mut random, help) = (Rig::entities(), fastrand::Rng::with_seed(3), commands::help(None).unwrap());
    let names: Vec<&str> = help.lines().filter_map(|line| line.strip_prefix("  ")?.split(' ').next()).collect();
    let odd =
        ["4294967295", "18446744073709551615", "-1", "=", "handle=4294967294", "é", "(", "default", "|", "0", "1"];
    let lines: Vec<Vec<&str>> = EVERYTHING.lines().skip(4).map(|line| line.split(' ').collect()).collect();
    let words: Vec<&str> = lines.iter().flat_map(|line| &line[1..]).copied().chain(odd.repeat(8)).collect();
    let mut accepted = 0;
    for _ in 0..10_000 {
        let mut line = random.choice(&lines).unwrap().clone();
        let place = random.usize(..line.len());
        line[place] = random.choice(if place == 0 { &names } else { &words }).unwrap();
        line.truncate(random.usize(2..16));
        accepted += usize::from(commands::run(&rig.store, "", &line.join(" ")).is_ok());
        complete(Some(rig.store.current().unwrap().schema()), &line.join(" "));
    }
    assert!(accepted > 300, "{accepted}");
    let (exported, second) = (rig.run("export"), Rig::entities());
    second.run(&exported);
    assert_eq!(second.run("export"), exported);
}

#[test]
fn completion_knows_commands_and_names() {
    let program = entities();
    let candidates = |line| complete(Some(program.schema()), line).candidates;
    assert_eq!(candidates("table_set_"), ["table_set_default", "table_set_timeout"]);
    assert_eq!(candidates("table_add br"), ["bridge"]);
    assert_eq!(candidates("table_add bridge "), ["EntitiesIn.drop", "EntitiesIn.forward", "EntitiesIn.multicast"]);
    assert_eq!(candidates("act_prof_create_member ecmp f"), ["forward"]);
    assert_eq!(candidates("counter_read EntitiesIn.a"), ["EntitiesIn.acl_hits"]);
    assert_eq!(complete(None, "help  mc_d").start, 6);
    assert!(complete(None, "load_program ").is_file);
}

#[test]
fn the_manual_has_every_command() {
    let manual = std::fs::read_to_string(repository("docs/runtime-commands.md")).unwrap().replace("\\|", "|");
    for name in commands::help(None).unwrap().lines().filter_map(|line| line.strip_prefix("  ")?.split(' ').next()) {
        assert!(manual.contains(&format!("`{}`", commands::usage(name).unwrap())), "{name} is missing");
    }
}
