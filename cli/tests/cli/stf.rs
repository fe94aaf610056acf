//! `millrace test`.

use crate::{ARRIVING, Desk, LEAVING, ROUTES, Ran};

fn routed(test: &str, options: &str) -> Ran {
    let desk = Desk::new();
    desk.write("t.stf", test);
    desk.run(&format!("test router.json t.stf --commands routes.txt {options}"))
}

#[test]
fn a_test_passes_on_both_engines() {
    let test = format!(
        "add ipv4_routes dst:0x0a00020* route(next_hop:9)
         remove all
         add ipv4_routes dst:10.0.0.0/8 route(next_hop:8)
         setdefault next_hops forward(dst:2, src:0x00aa00000002, port:2)
         expect 2 {LEAVING} $
         packet 1 {ARRIVING}
         packet 1 {ARRIVING}
         expect 2 0000 0000 00*2"
    );
    for engine in ["jit", "interpreter"] {
        routed(&test, &format!("--engine {engine}")).says(0, &["t.stf: passed (2 packets in, 2 out)"]);
    }
}

#[test]
fn a_difference_is_shown_with_its_field_names() {
    let wrong = LEAVING.replace("3f11", "4011").replace("f00d", "f00e");
    let ran = routed(&format!("packet 1 {ARRIVING}\nexpect 2 {wrong}"), "");
    ran.says(
        1,
        &["t.stf:2: ", "ipv4.ttl (byte 22): expected 0x40, got 0x3f", "payload: first difference at byte 37", "^^"],
    );
    assert!(!ran.err.contains("protocol"), "{}", ran.err);
    routed(&format!("packet 1 {ARRIVING}\nexpect 2 0000 $"), "").says(1, &["expected 2 bytes, got 38"]);
}

#[test]
fn missing_and_unexpected_packets_fail() {
    routed("packet 1 00\nexpect 2 00", "").says(1, &["t.stf:2: ", "never came", "line 1 was dropped"]);
    routed(&format!("packet 2 {ARRIVING}"), "").says(1, &["t.stf:1: ", "unexpected packet", "port 2"]);
    routed(&format!("packet 2 {ARRIVING}\nexpect 2"), "").says(0, &[]);
    routed(&format!("packet 1 00\nno_packet\npacket 1 {ARRIVING}\nno_packet"), "").says(1, &["t.stf:4: ", "1 error"]);
}

#[test]
fn a_port_that_is_never_named_fails_only_a_strict_test() {
    let test = format!("packet 1 {ARRIVING}");
    routed(&test, "").says(0, &["warning: ", "port 2, which the test never names"]);
    routed(&test, "--strict").says(1, &["error: ", "port 2, which the test never names"]);
}

#[test]
fn a_shaped_queue_drains_on_the_tests_clock() {
    let three = format!("packet 1 {ARRIVING}\nexpect 2 {LEAVING}\n").repeat(3);
    routed(&format!("set_queue_rate 1 2\n{three}"), "").says(0, &["3 out"]);
    routed(&format!("set_queue_rate 1 2\nset_queue_depth 1 2\n{three}"), "").says(1, &["its egress queue is full"]);
}

#[test]
fn counters_are_checked_by_index_and_by_entry() {
    let desk = Desk::new();
    let test = "add acl 1 packet_length:0->1500 drop() = ALL
                add acl 2 ether_type:0x08** packet_length:0->1500 drop() = IP
                check_counter acl_hits($IP) packets == 1
                check_counter acl_hits($ALL) packets < 1
                check_counter port_packets(3) bytes >= 38";
    let with_packet = test.replacen("check", &format!("packet 3 {ARRIVING}\ncheck"), 1);
    desk.write("t.stf", with_packet);
    desk.run("test entities.json t.stf").says(0, &[]);
    desk.write("t.stf", test);
    desk.run("test entities.json t.stf")
        .says(1, &["t.stf:3: ", "t.stf:5: ", "expected bytes >= 38, but it has counted 0", "2 errors"]);
}

#[test]
fn a_parameter_that_is_left_out_draws_a_warning() {
    routed("setdefault next_hops forward(port:1, src:2)", "").says(0, &["t.stf:1: the parameter dst is not given"]);
}

#[test]
fn an_empty_test_draws_a_warning() {
    routed("# nothing yet", "").says(0, &["tests nothing"]);
}

#[test]
fn the_commands_may_be_a_runtime_file_of_the_tutorials() {
    let desk = Desk::new();
    let entries = serde_json::json!({ "target": "bmv2", "table_entries": [
        { "table": "RouterIn.ipv4_routes", "match": { "hdr.ipv4.dst": ["10.0.2.0", 24] },
          "action_name": "RouterIn.route", "action_params": { "next_hop": 7 } },
        { "table": "RouterIn.next_hops", "match": { "meta.next_hop": 7 }, "action_name": "RouterIn.forward",
          "action_params": { "port": 2, "src": "00:aa:00:00:00:02", "dst": "00:00:00:00:00:02" } },
    ]});
    desk.write("s1-runtime.json", entries.to_string());
    desk.write("t.stf", format!("packet 1 {ARRIVING}\nexpect 2 {LEAVING} $"));
    desk.run("test router.json t.stf --commands s1-runtime.json").says(0, &["1 out"]);
}

#[test]
fn a_priority_needs_its_queue() {
    let desk = Desk::new();
    let router = std::fs::read_to_string(desk.path("router.p4")).unwrap();
    desk.write("urgent.p4", router.replace("std.egress_spec = port;", "std.egress_spec = port; std.priority = 3;"));
    desk.write("t.stf", format!("packet 1 {ARRIVING}\nexpect 2 {LEAVING} $"));
    desk.run("test urgent.p4 t.stf --commands routes.txt").says(1, &["line 1 was dropped"]);
    desk.run("test urgent.p4 t.stf --commands routes.txt --priority-queues 4").says(0, &[]);
}

#[test]
fn the_psa_example_passes_its_test() {
    let desk = Desk::new();
    for engine in ["jit", "interpreter"] {
        let ran = desk.run(&format!("test psa_monitor.p4 psa_monitor.stf --strict --engine {engine}"));
        ran.says(0, &["passed (4 packets in, 3 out)"]);
    }
}

#[test]
fn a_wrong_line_is_named() {
    for (line, expected) in [
        ("pakcet 1 00", "did you mean `packet`"),
        ("packet 1 0", "odd number"),
        ("add ipv4_route dst:1 route(next_hop:1)", "did you mean `ipv4_routes`"),
        ("add ipv4_routes dst:1 route(hop:1)", "only next_hop"),
        ("add ipv4_routes dst:1 route(next_hop:65536)", "parameter next_hop"),
        ("check_counter none(0) packets == 0", "no counter `none`"),
        ("table_add ipv4_routes route 1/40 => 1", "40"),
    ] {
        routed(&format!("# a comment\n{line}"), "").says(1, &["t.stf:2: ", expected]);
    }
}

#[test]
fn files_read_the_same_whatever_editor_saved_them() {
    fn windows(text: &str) -> String {
        format!("\u{feff}{}", text.replace('\n', "\r\n"))
    }
    let variants: [fn(&str) -> Vec<u8>; 7] = [
        |text| windows(text).into(),
        |text| windows(text).encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| windows(text).encode_utf16().flat_map(u16::to_be_bytes).collect(),
        |text| text.replace(' ', "\t").into(),
        |text| text.trim_end().into(),
        |text| text.replace('\n', " # café\n\n").into(),
        |text| [b"# caf\xe9\n", text.as_bytes()].concat(),
    ];
    let (desk, test) = (Desk::new(), format!("packet 1 {ARRIVING}\nexpect 2 {LEAVING} $\n"));
    for variant in variants {
        desk.write("t.stf", variant(&test));
        desk.write("routes.txt", variant(ROUTES));
        desk.run("test router.json t.stf --commands routes.txt --strict").says(0, &["passed (1 packet in, 1 out)"]);
    }
}
