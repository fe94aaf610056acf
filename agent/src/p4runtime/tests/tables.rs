//! Table entries: byte strings, matches, actions, defaults, constants, direct resources and wildcard reads.

use super::*;

const ALL_RATES: &str = "meter_config { cir: 1 cburst: 2 pir: 3 pburst: 4 }";

fn ternary(value: u64, mask: u64) -> String {
    format!("match {{ field_id: 2 ternary {{ value: {} mask: {} }} }}", bytes(value), bytes(mask))
}

fn range(low: u64, high: u64) -> String {
    format!("match {{ field_id: 3 range {{ low: {} high: {} }} }}", bytes(low), bytes(high))
}

#[test]
fn an_entry_is_inserted_once_modified_whole_and_deleted_by_key() {
    let rig = Rig::new();
    let primary = rig.entities();
    let key = exact(1, 1);
    primary.expect(NotFound, Modify, &bridge(1, 2));
    primary.expect(NotFound, Delete, &bridge(1, 2));
    primary.expect(InvalidArgument, Insert, &entry("bridge", &key));
    primary.round_trip(
        Insert,
        &entry("bridge", &format!("{key} {} metadata: 'a' controller_metadata: 5", action("forward", &[2]))),
    );
    primary.expect(AlreadyExists, Insert, &bridge(1, 3));
    primary.expect(OK, Modify, &entry("bridge", &key));
    primary.finds(&entry("bridge", ""), &[bridge(1, 2)]);
    primary.round_trip(Modify, &bridge(1, 3));
    assert_eq!(rig.ports(&frame(1, 9)), [3]);

    for kind in [Insert, Modify, Delete] {
        primary.expect(
            InvalidArgument,
            kind,
            &entry("bridge", &format!("{key} {} is_const: true", action("drop", &[]))),
        );
    }
    primary.expect(
        OK,
        Delete,
        &entry("bridge", &format!("{key} action {{ action {{ action_id: 7 }} }} idle_timeout_ns: -1")),
    );
    (1..=8).for_each(|address| primary.expect(OK, Insert, &bridge(address, 1)));
    primary.expect(ResourceExhausted, Insert, &bridge(9, 1));
    primary.expect(InvalidArgument, Insert, "table_entry { table_id: 33554433 }");
    primary.expect(InvalidArgument, Insert, "table_entry {}");
}

#[test]
fn byte_strings_of_any_length_are_taken_and_the_shortest_returned() {
    let rig = Rig::new();
    let primary = rig.entities();
    let with = |address: &str, port: &str| {
        let action = format!("action {{ action {{ action_id: $forward params {{ param_id: 1 value: '{port}' }} }} }}");
        entry("bridge", &format!("match {{ field_id: 1 exact {{ value: '{address}' }} }} {action}"))
    };
    primary.expect(OK, Insert, &with(r"\0\0\0\0\0\0\0\0\1\0", r"\0\0\0"));
    primary.finds(&entry("bridge", ""), &[with(r"\1\0", r"\0")]);
    primary.expect(AlreadyExists, Insert, &with(r"\1\0", r"\1\xff"));
    primary.expect(OutOfRange, Insert, &with(r"\1\0\0\0\0\0\0", r"\1"));
    primary.expect(OutOfRange, Insert, &with("", r"\1"));
    primary.expect(OutOfRange, Insert, &with(r"\2", r"\2\0"));
    primary.expect(InvalidArgument, Insert, &with(r"\2", ""));
}

#[test]
fn matches_must_be_canonical() {
    let rig = Rig::new();
    let primary = rig.entities();
    let (drop, optional) = (action("drop", &[]), r"match { field_id: 1 optional { value: '\0' } }");
    primary.round_trip(Insert, &acl(5, &format!("{optional} {} {} {drop}", ternary(0x800, 0xff00), range(0, 64))));
    primary.round_trip(Insert, &acl(6, &drop));
    primary.round_trip(Insert, &acl(6, &(range(7, 7) + &drop)));
    let twice = ternary(1, 1).repeat(2);
    for fields in
        [ternary(0, 0), ternary(3, 1), range(2, 1), range(0, u32::MAX.into()), exact(2, 1), exact(4, 1), twice]
    {
        primary.expect(InvalidArgument, Insert, &acl(1, &(fields + &drop)));
    }
    primary.expect(InvalidArgument, Insert, &acl(1, &format!("match {{ field_id: 1 }} {drop}")));
    primary.expect(InvalidArgument, Insert, &acl(0, &drop));
    primary.expect(InvalidArgument, Insert, &acl(-1, &drop));
    primary.expect(InvalidArgument, Insert, &entry("bridge", &drop));
    primary.expect(InvalidArgument, Insert, &entry("bridge", &format!("{} {drop} priority: 1", exact(1, 1))));

    let route = |value, length: i32| {
        let key = format!("match {{ field_id: 1 lpm {{ value: {} prefix_len: {length} }} }}", bytes(value));
        entry("routes", &format!("{key} action {{ action_profile_action_set {{ }} }}"))
    };
    let routes = [route(0x0a00_0000, 7), route(1, 32)];
    routes.iter().for_each(|route| primary.expect(OK, Insert, route));
    primary.finds(&entry("routes", ""), &routes);
    for (value, length) in [(0x0b00_0000, 7), (0, 0), (0, 33), (0, -1)] {
        primary.expect(InvalidArgument, Insert, &route(value, length));
    }
}

#[test]
fn actions_must_fit_their_table_scope_and_parameters() {
    let rig = Rig::new();
    let primary = rig.entities();
    let twice = r"action { action { action_id: $forward params { param_id: 1 value: '\1' } params { param_id: 1 value: '\1' } } }";
    let indirect = [
        "action { action_profile_member_id: 1 }",
        "action { action_profile_group_id: 1 }",
        "action { action_profile_action_set {} }",
    ];
    let wrong = [
        action("punt", &[1]),
        action("forward", &[]),
        action("forward", &[1, 2]),
        "action { action { action_id: 7 } }".into(),
    ];
    for action in wrong.iter().map(String::as_str).chain(indirect).chain([twice]) {
        primary.expect(InvalidArgument, Insert, &entry("bridge", &(exact(1, 1) + action)));
    }
    primary.expect(InvalidArgument, Insert, &entry("hosts", &(exact(1, 1) + &action("drop", &[]))));
    primary.expect(PermissionDenied, Insert, &entry("sources", &(exact(1, 1) + &action("learn", &[]))));
    primary.expect(
        PermissionDenied,
        Modify,
        &entry("bridge", &(action("multicast", &[1]) + "is_default_action: true")),
    );
}

#[test]
fn the_default_entry_is_only_modified_and_can_be_reset() {
    let rig = Rig::new();
    let primary = rig.entities();
    let default = |table, fields: &str| entry(table, &format!("is_default_action: true {fields}"));
    let forward = action("forward", &[3]);
    primary.expect(InvalidArgument, Insert, &default("bridge", &forward));
    primary.expect(InvalidArgument, Delete, &default("bridge", ""));
    primary.expect(InvalidArgument, Modify, &default("bridge", &exact(1, 1)));
    primary.expect(InvalidArgument, Modify, &default("acl", "priority: 1"));
    primary.expect(InvalidArgument, Modify, &default("sources", "idle_timeout_ns: 1"));
    primary.expect(PermissionDenied, Modify, &default("classes", &action("set_tos", &[1])));
    primary.expect(PermissionDenied, Modify, &default("classes", ""));
    primary.expect(PermissionDenied, Modify, &default("hosts", &forward));
    primary.finds(&default("classes", ""), &[default("classes", &(action("NoAction", &[]) + "is_const: true"))]);

    primary.round_trip(Modify, &default("bridge", &(forward + "metadata: 'm'")));
    assert_eq!(rig.ports(&frame(1, 9)), [3]);
    primary.finds(&entry("bridge", ""), &NOTHING);
    primary.expect(OK, Modify, &default("bridge", ""));
    primary.finds(&default("bridge", ""), &[default("bridge", &action("drop", &[]))]);

    primary.round_trip(
        Modify,
        &default("acl", &format!("{} counter_data {{ packet_count: 4 }} {ALL_RATES}", action("police", &[]))),
    );
    primary.expect(OK, Modify, &default("acl", ""));
    primary.finds(
        &default("acl", "counter_data {} meter_config {}"),
        &[default("acl", &(action("NoAction", &[]) + "counter_data {}"))],
    );
}

#[test]
fn constant_entries_can_be_read_and_not_changed() {
    let rig = Rig::new();
    let primary = rig.entities();
    let class = |protocol, tos, rest| entry("classes", &(exact(1, protocol) + &action("set_tos", &[tos]) + rest));
    primary.finds("table_entry {}", &[class(89, 0xc0, "is_const: true"), class(112, 0xe0, "is_const: true")]);
    primary.expect(PermissionDenied, Insert, &class(6, 1, ""));
    primary.expect(PermissionDenied, Modify, &class(89, 0xc0, ""));
    primary.expect(PermissionDenied, Delete, &class(89, 0xc0, ""));
}

#[test]
fn reads_filter_by_key_action_priority_and_metadata() {
    let rig = Rig::new();
    let primary = rig.entities();
    let all = [
        acl(1, &(range(1, 2) + &action("drop", &[]) + "metadata: 'a'")),
        acl(2, &(range(1, 2) + &action("punt", &[1]) + "controller_metadata: 9")),
        acl(2, &(range(3, 4) + &action("drop", &[]))),
    ];
    all.iter().for_each(|entry| primary.expect(OK, Insert, entry));
    let [first, second, third] = &all;
    primary.finds(&acl(0, ""), &all);
    primary.finds(&acl(2, ""), &[second, third]);
    primary.finds(&acl(0, &range(1, 2)), &[first, second]);
    primary.finds(&acl(2, &range(1, 2)), &[second]);
    primary.finds(&acl(3, &range(1, 2)), &NOTHING);
    primary.finds(&acl(0, &action("drop", &[])), &[first, third]);
    primary.finds(&acl(0, "metadata: 'a'"), &[first]);
    primary.finds(&acl(0, "controller_metadata: 9"), &[second]);
    assert_eq!(primary.read("table_entry {}").len(), 5);
    primary.cannot_read(InvalidArgument, "table_entry { priority: 2 }");
    primary.cannot_read(InvalidArgument, &acl(0, &range(2, 1)));
    primary.cannot_read(InvalidArgument, &entry("hosts", "action { action_profile_member_id: 1 }"));
}

#[test]
fn direct_resources_travel_with_their_entry() {
    let rig = Rig::new();
    let primary = rig.entities();
    let police = |rest: &str| acl(1, &(action("police", &[]) + rest));
    let colors = |green: &str| format!("meter_counter_data {{ green {{ {green} }} yellow {{}} red {{}} }}");
    let everything = acl(1, "counter_data {} meter_config {} meter_counter_data {}");
    primary.round_trip(
        Insert,
        &police("counter_data { packet_count: 5 } meter_config { cir: 1 cburst: 99 pir: 1 pburst: 99 }"),
    );
    primary.finds(&acl(1, ""), &[police("")]);
    rig.ports(&frame(1, 9));

    primary.expect(OK, Modify, &police(""));
    let counted = "counter_data { packet_count: 6 byte_count: 60 }";
    primary.finds(&everything, &[police(&(colors("packet_count: 1 byte_count: 60") + counted))]);
    primary.expect(InvalidArgument, Modify, &police(&colors("packet_count: 1")));
    primary.round_trip(Modify, &police(&(colors("") + "counter_data { byte_count: 1 }" + ALL_RATES)));
    primary.expect(OK, Delete, &police(""));
    primary.expect(OK, Insert, &police(""));
    primary.finds(&everything, &[police(&(colors("") + "counter_data {}"))]);

    for resource in ["counter_data {}", ALL_RATES, "meter_counter_data {}"] {
        primary.expect(InvalidArgument, Insert, &entry("bridge", &(exact(1, 1) + &action("drop", &[]) + resource)));
    }
}

#[test]
fn direct_counters_and_meters_are_entities_of_their_own() {
    let rig = Rig::new();
    let primary = rig.entities();
    primary.expect(OK, Insert, &acl(1, &action("police", &[])));
    for (kind, value) in [("counter", "data { packet_count: 3 }"), ("meter", &ALL_RATES["meter_".len()..])] {
        let direct = |entry: &str, value: &str| format!("direct_{kind}_entry {{ {entry} {value} }}");
        let written = direct(&acl(1, ""), value);
        primary.round_trip(Modify, &written);
        primary.round_trip(Modify, &direct(&entry("acl", "is_default_action: true"), value));
        primary.finds(&direct("", ""), &[&written]);
        primary.expect(InvalidArgument, Insert, &written);
        primary.expect(InvalidArgument, Delete, &written);
        primary.expect(InvalidArgument, Modify, &direct("", value));
        primary.expect(NotFound, Modify, &direct(&acl(2, ""), value));
        primary.cannot_read(NotFound, &direct(&acl(2, &range(1, 1)), ""));
        primary.cannot_read(InvalidArgument, &direct(&entry("bridge", ""), ""));

        // Without a value, a counter stays and a meter is reset.
        primary.expect(OK, Modify, &direct(&acl(1, ""), ""));
        primary.finds(&written, &[direct(&acl(1, ""), if kind == "counter" { value } else { "" })]);
    }
}

#[test]
fn idle_timeouts_need_a_table_that_supports_them() {
    let rig = Rig::new();
    let primary = rig.entities();
    let source = |address, rest: &str| entry("sources", &(exact(1, address) + &action("NoAction", &[]) + rest));
    primary.round_trip(Insert, &source(1, "idle_timeout_ns: 123456789012"));
    primary.expect(OK, Insert, &source(9, ""));
    primary.expect(InvalidArgument, Insert, &source(2, "time_since_last_hit {}"));
    primary.expect(InvalidArgument, Insert, &source(2, "idle_timeout_ns: -1"));
    primary.expect(InvalidArgument, Insert, &acl(1, &(action("drop", &[]) + "idle_timeout_ns: 1")));
    primary.cannot_read(InvalidArgument, &acl(0, "time_since_last_hit {}"));

    rig.advance(5);
    rig.ports(&frame(1, 9));
    rig.advance(1);
    rig.advance(2);
    let elapsed = |seconds| format!(" time_since_last_hit {{ elapsed_ns: {seconds}000000000 }}");
    let expected = [source(1, &(elapsed(8) + "idle_timeout_ns: 123456789012")), source(9, &elapsed(2))];
    primary.finds(&entry("sources", "time_since_last_hit {}"), &expected);
}
