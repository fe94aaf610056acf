//! Dependencies between tables, and what the graphs show.

use super::dependencies::{Dependencies, Kind};
use super::{dot, label};
use crate::rig::compile;

const TABLES: &str = "header_type h_t { fields { a : 8; b : 8; c : 8; } } header h_t h;
    parser start { extract(h); return ingress; }
    register r { width : 8; instance_count : 1; }
    action set_a() { modify_field(h.a, 1); } action set_b() { modify_field(h.b, 1); } action nothing() {}
    action save() { register_write(r, 0, 1); } action load() { register_read(h.c, r, 0); }
    table writes_a { actions { set_a; } } table also_writes_a { actions { set_a; } } table writes_b { actions { set_b; } }
    table reads_a { reads { h.a : exact; } actions { nothing; } }
    table saves { actions { save; } } table loads { actions { load; } }";

/// The dependencies between the applications in a control, and the step of each.
fn analyse(control: &str) -> (Vec<(usize, usize, Kind)>, Vec<usize>) {
    let program = compile(&format!("{TABLES} control ingress {{ {control} }}"));
    let graph = Dependencies::of(&program, program.architecture.stages()[1].2).unwrap();
    (graph.edges.iter().map(|(&(from, to), edge)| (from, to, edge.kind)).collect(), graph.steps())
}

#[test]
fn each_kind_of_dependency_is_found() {
    let cases = [
        ("apply(writes_a); apply(reads_a);", Some(Kind::Match), 1),
        ("apply(writes_a); if (h.a == 1) { apply(writes_b); }", Some(Kind::Match), 1),
        ("apply(writes_a); apply(also_writes_a);", Some(Kind::Action), 1),
        ("apply(saves); apply(loads);", Some(Kind::Action), 1),
        ("apply(reads_a); apply(writes_a);", Some(Kind::ReverseMatch), 0),
        ("apply(reads_a) { hit { apply(writes_b); } }", Some(Kind::Successor), 0),
        ("apply(writes_a) { set_a { apply(writes_b); } }", Some(Kind::Successor), 0),
        ("apply(writes_a); apply(writes_b);", None, 0),
        ("apply(reads_a) { hit {} } apply(writes_b);", None, 0),
        ("if (h.c == 1) { apply(writes_a); } else { apply(reads_a); }", None, 0),
    ];
    for (control, kind, step) in cases {
        assert_eq!(analyse(control), (kind.map(|kind| (0, 1, kind)).into_iter().collect(), vec![0, step]), "{control}");
    }
}

#[test]
fn a_json_program_is_drawn_with_its_cases_and_fields() {
    let drawn = dot(&compile(include_str!("../../../examples/router.json"))).unwrap();
    for part in ["extract ipv4", "label=\"0x0800\"", "label=\"default\"", "match\\nmetadata_t.next_hop", "step 2"] {
        assert!(drawn.contains(part), "{part} is not in\n{drawn}");
    }
}

#[test]
fn names_stay_text() {
    assert_eq!(label(["a\"]; b\\N &lt;\n", "", "c"]), r#""a\"]; b\\N &amp;lt; \nc""#);
}

#[test]
fn the_hash_of_a_selector_is_part_of_the_match() {
    let selecting = "field_list list { h.a; } field_list_calculation sum { input { list; } algorithm : crc16; output_width : 16; }
        action_selector by_a { selection_key : sum; } action_profile paths { actions { nothing; } dynamic_action_selection : by_a; }
        table selects { action_profile : paths; }";
    let control = "apply(writes_a); apply(writes_b) { hit { apply(selects); } }";
    let drawn = dot(&compile(&format!("{TABLES} {selecting} control ingress {{ {control} }}"))).unwrap();
    for edge in ["s1_0 -> s1_2 [label=\"match\\nh.a\"", "s1_1 -> s1_2 [label=\"successor\""] {
        assert!(drawn.contains(edge), "{edge} is not in\n{drawn}");
    }
}
