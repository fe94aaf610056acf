//! Members, groups and one-shot action sets.

use millrace_proto::config::ActionProfile;
use millrace_proto::config::action_profile::{SelectorSizeSemantics, SumOfMembers};
use millrace_proto::v1::set_forwarding_pipeline_config_request::Action;

use super::*;

fn member(profile: &str, id: u32, port: u64) -> String {
    format!(
        "action_profile_member {{ action_profile_id: ${profile} member_id: {id} action {{ {} }} }}",
        call("forward", &[port])
    )
}

fn group(id: u32, max_size: i32, members: &[&str]) -> String {
    let members: String = members.iter().map(|member| format!("members {{ {member} }}")).collect();
    format!("action_profile_group {{ action_profile_id: $ecmp group_id: {id} max_size: {max_size} {members} }}")
}

fn route(target: &str) -> String {
    entry(
        "routes",
        &format!(r"match {{ field_id: 1 lpm {{ value: '\x0a\0\0\0' prefix_len: 8 }} }} action {{ {target} }}"),
    )
}

fn one_shot(actions: &[&str], rest: &str) -> String {
    let action = |fields| format!("action_profile_actions {{ action {{ {} }} {fields} }}", call("forward", &[1]));
    route(&format!("action_profile_action_set {{ {} {rest} }}", actions.iter().map(action).collect::<String>()))
}

#[test]
fn members_exist_once_and_stay_while_used() {
    let rig = Rig::new();
    let primary = rig.entities();
    let host = |target| entry("hosts", &format!("{} action {{ {target} }}", exact(1, 1)));
    let bare = |fields: &str| format!("action_profile_member {{ action_profile_id: $neighbours {fields} }}");
    primary.expect(NotFound, Insert, &host("action_profile_member_id: 5"));
    primary.expect(NotFound, Modify, &member("neighbours", 5, 1));
    primary.expect(NotFound, Delete, &member("neighbours", 5, 1));
    primary.expect(InvalidArgument, Insert, &member("neighbours", 0, 1));
    primary.expect(InvalidArgument, Insert, &bare("member_id: 5"));
    primary.expect(InvalidArgument, Insert, &bare(&format!("member_id: 5 action {{ {} }}", call("punt", &[1]))));
    primary.round_trip(Insert, &member("neighbours", 5, 1));
    primary.expect(AlreadyExists, Insert, &member("neighbours", 5, 2));
    primary.expect(InvalidArgument, Modify, &bare("member_id: 5"));
    primary.round_trip(Modify, &member("neighbours", 5, 2));
    primary.round_trip(Insert, &member("ecmp", u32::MAX, 3));
    primary.finds(&bare(""), &[member("neighbours", 5, 2)]);
    primary.finds("action_profile_member {}", &[member("neighbours", 5, 2), member("ecmp", u32::MAX, 3)]);

    primary.expect(InvalidArgument, Insert, &host("action_profile_group_id: 5"));
    primary.expect(OK, Insert, &host("action_profile_member_id: 5"));
    primary.finds(&host(""), &[host("action_profile_member_id: 5")]);
    primary.expect(FailedPrecondition, Delete, &bare("member_id: 5"));
    primary.expect(OK, Delete, &host(""));
    primary.expect(OK, Delete, &bare("member_id: 5 action { action_id: 7 }"));

    let many: Vec<_> = (1..=1025).map(|id| member("neighbours", id, 1)).collect();
    let codes = primary.batch(Default::default(), &many.iter().map(|text| (Insert, &text[..])).collect::<Vec<_>>());
    assert_eq!(codes, [vec![OK; 1024], vec![ResourceExhausted]].concat());
}

#[test]
fn groups_check_their_members_weights_watches_and_size() {
    let rig = Rig::new();
    let primary = rig.entities();
    (1..=3).for_each(|id| primary.expect(OK, Insert, &member("ecmp", id, 1)));
    let one = "member_id: 1 weight: 1";
    let written = group(1, 8, &[r"member_id: 2 weight: 3 watch_port: '\2'", one, "member_id: 3 weight: 1 watch: 3"]);
    primary.round_trip(Insert, &written);
    primary.expect(AlreadyExists, Insert, &written);
    primary.expect(NotFound, Modify, &group(2, 8, &[]));
    primary.expect(NotFound, Delete, &group(2, 8, &[]));
    for (kind, id) in [(Insert, 2), (Modify, 1)] {
        let expect = |code, members: &[&str]| primary.expect(code, kind, &group(id, 8, members));
        expect(NotFound, &["member_id: 4 weight: 1"]);
        expect(InvalidArgument, &[one, one]);
        expect(InvalidArgument, &["member_id: 1"]);
        expect(InvalidArgument, &["member_id: 1 weight: -1"]);
        expect(InvalidArgument, &[r"member_id: 1 weight: 1 watch_port: '\x09'"]);
        expect(ResourceExhausted, &["member_id: 1 weight: 9"]);
    }
    primary.expect(InvalidArgument, Modify, &group(1, 9, &[one]));
    primary.expect(InvalidArgument, Insert, &group(2, 65, &[]));
    primary.expect(InvalidArgument, Insert, &group(0, 8, &[]));
    primary.expect(ResourceExhausted, Insert, &group(2, 0, &["member_id: 1 weight: 65"]));
    primary.expect(InvalidArgument, Insert, "action_profile_group { action_profile_id: $neighbours group_id: 1 }");
    primary.finds("action_profile_group {}", &[&written]);

    primary.expect(NotFound, Insert, &route("action_profile_group_id: 2"));
    primary.expect(OK, Insert, &route("action_profile_group_id: 1"));
    primary.expect(FailedPrecondition, Delete, &member("ecmp", 2, 1));
    primary.expect(FailedPrecondition, Delete, &written);
    primary.expect(InvalidArgument, Modify, &one_shot(&["weight: 1"], ""));
    primary.expect(OK, Modify, &route("action_profile_member_id: 1"));
    primary.expect(OK, Delete, &group(1, -5, &["member_id: 99"]));
    primary.expect(OK, Delete, &member("ecmp", 2, 1));
}

#[test]
fn one_shot_sets_read_back_as_written_and_exclude_members() {
    let rig = Rig::new();
    let primary = rig.entities();
    let all = entry("routes", "");
    let written = one_shot(&["weight: 2", r"weight: 2 watch_port: '\1'", "weight: 2 watch: 0", "weight: 2"], "");
    primary.expect(OK, Insert, &written);
    primary.finds(&all, &[&written]);
    primary.finds("action_profile_member {}", &NOTHING);
    primary.finds("action_profile_group {}", &NOTHING);
    primary.expect(InvalidArgument, Insert, &member("ecmp", 1, 1));

    primary.expect(InvalidArgument, Modify, &one_shot(&[""], ""));
    primary.expect(InvalidArgument, Modify, &one_shot(&["weight: 60", "weight: 5"], ""));
    primary.expect(InvalidArgument, Modify, &one_shot(&[r"weight: 1 watch_port: '\x09'"], ""));
    for unsupported in ["action_selection_mode: RANDOM", "size_semantics: SUM_OF_MEMBERS", "group_action {}"] {
        primary.expect(Unimplemented, Modify, &one_shot(&["weight: 1"], unsupported));
    }
    let explicit = one_shot(&["weight: 64"], "action_selection_mode: HASH size_semantics: SUM_OF_WEIGHTS");
    primary.expect(OK, Modify, &explicit);
    primary.finds(&all, &[&explicit]);
    primary.expect(OK, Delete, &explicit);
    primary.expect(OK, Insert, &member("ecmp", 1, 1));
}

#[test]
fn p4info_says_how_weights_count() {
    let rig = Rig::new();
    let mut primary = rig.primary();
    let mut with = |edit: fn(&mut ActionProfile), cases: &[(Code, &str)]| {
        let mut config = config("entities");
        edit(&mut config.p4info.as_mut().unwrap().action_profiles[1]);
        primary.set(Action::VerifyAndCommit, Some(config)).unwrap();
        cases.iter().for_each(|&(code, weight)| primary.expect(code, Insert, &one_shot(&[weight], "")));
        primary.finds(&entry("routes", ""), &[one_shot(&[cases[1].1], "")]);
    };
    with(|selector| selector.weights_disallowed = true, &[(InvalidArgument, "weight: 1"), (OK, "")]);
    with(
        |selector| {
            selector.selector_size_semantics =
                Some(SelectorSizeSemantics::SumOfMembers(SumOfMembers { max_member_weight: 100 }))
        },
        &[(InvalidArgument, "weight: 101"), (OK, "weight: 100")],
    );
}
