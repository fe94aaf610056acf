//! The parts of the format that p4c does not write.

use millrace_ir::control::Notice;
use millrace_ir::{Bits, DigestId, DropReason, Statement};
use serde_json::{Value, json};

use super::{abc, append, call, field, hex, named, op, program};
use crate::rig::Rig;

fn rig(program: &Value) -> Rig {
    Rig::new(&program.to_string())
}

#[test]
fn format_3_applies_one_table_twice_with_different_successors() {
    let mut file = abc(json!([call("add_to_field", [field("c"), hex(0x10)])]));
    file["__meta__"]["version"] = json!([3, 0]);
    let primitives = [
        call("assign", [field("a"), json!({"type": "runtime_data", "value": 0})]),
        call("add_to_field", [field("b"), hex(1)]),
    ];
    append(
        &mut file["actions"],
        json!({"name": "step", "id": 1, "runtime_data": [{"name": "to", "bitwidth": 8}], "primitives": primitives}),
    );
    let ingress = &mut file["pipelines"][0];
    ingress["init_table"] = "first".into();
    ingress["tables"] = json!([{"name": "t", "max_size": 8, "actions": ["step"], "key": [{"match_type": "exact", "target": ["h", "a"]}]}]);
    ingress["table_applies"] = json!([
        {"name": "first", "table": "t", "next_tables": {"step": "second"}},
        {"name": "second", "table": "t", "next_tables": {"__HIT__": null, "__MISS__": "call"}},
    ]);
    let mut rig = rig(&file);
    assert_eq!(rig.program.schema.tables.len(), 1);
    rig.add("t", &[1], "step", &[2]);
    rig.add("t", &[2], "step", &[3]);
    assert_eq!(rig.rewrite(&[1, 0, 0]), [3, 2, 0]);
    assert_eq!(rig.rewrite(&[2, 0, 0]), [3, 1, 0x10]);
    assert_eq!(rig.rewrite(&[9, 0, 0]), [9, 0, 0]);
}

#[test]
fn the_primitives_of_p4_14_compute() {
    let cases = [
        ("add", 15),
        ("subtract", 9),
        ("bit_and", 0),
        ("bit_or", 15),
        ("bit_xor", 15),
        ("shift_left", 96),
        ("shift_right", 1),
    ];
    for (name, expected) in cases {
        let primitives = json!([
            call(name, [field("c"), field("a"), field("b")]),
            call("subtract_from_field", [field("b"), hex(4)])
        ]);
        assert_eq!(rig(&abc(primitives)).rewrite(&[12, 3, 0]), [12, 255, expected], "{name}");
    }
    assert_eq!(rig(&abc(json!([call("drop", [])]))).send(&[0; 3]).dropped, [DropReason::Ingress]);
}

#[test]
fn saturating_fields_stop_at_their_ends() {
    let fields = json!([["unsigned", 8, false, true], ["signed", 8, true, true], ["step", 8, true]]);
    let mut rig = rig(&program(
        fields,
        ["unsigned", "signed"].map(|name| call("add_to_field", [field(name), field("step")])).into(),
    ));
    assert_eq!(rig.rewrite(&[250, 120, 10]), [255, 127, 10]);
    assert_eq!(rig.rewrite(&[5, 0x85, 0xf6]), [0, 0x80, 0xf6]);
}

#[test]
fn an_alias_gives_a_field_to_the_switch() {
    let mut file = program(json!([["a", 8], ["b", 16]]), json!([]));
    file["field_aliases"] = json!([["standard_metadata.egress_spec", ["h", "b"]]]);
    assert_eq!(rig(&file).send(&[0, 0, 7]).sent[0].0, 7);
}

#[test]
fn a_length_expression_sizes_a_variable_field() {
    let mut file = program(
        json!([["length", 8], ["data", "*"], ["last", 8]]),
        json!([call("add_to_field", [field("last"), hex(1)])]),
    );
    file["header_types"][0]["length_exp"] = op("*", json!({"type": "local", "value": 0}), hex(8));
    file["header_types"][0]["max_length"] = 5.into();
    let mut rig = rig(&file);
    assert_eq!(rig.rewrite(&[2, 10, 20, 30, 40]), [2, 10, 20, 31, 40]);
    assert_eq!(rig.rewrite(&[4, 10, 20, 30, 40, 50]), [4, 10, 20, 30, 40, 50]);
}

#[test]
fn the_ipv4_checksum_type_covers_its_header() {
    let mut file = program(json!([["x", 16], ["sum", 16], ["y", 16]]), json!([]));
    file["checksums"] = json!([{"name": "sum", "type": "ipv4", "target": ["h", "sum"]}]);
    assert_eq!(rig(&file).rewrite(&[1, 2, 9, 9, 3, 4]), [1, 2, !4, !6, 3, 4]);
}

#[test]
fn a_register_is_an_operand_and_its_update_is_atomic() {
    let cell = json!({"type": "register", "value": ["r", field("a")]});
    let mut file =
        abc(json!([call("add", [cell.clone(), cell.clone(), field("b")]), call("modify_field", [field("c"), cell])]));
    file["register_arrays"] = json!([{"name": "r", "size": 2, "bitwidth": 8}]);
    let mut rig = rig(&file);
    assert_eq!([[1, 5, 0], [1, 6, 0], [0, 1, 0], [2, 1, 9]].map(|packet| rig.rewrite(&packet)[2]), [5, 11, 1, 0]);
    let mut statements = rig.program.blocks.iter().flat_map(|block| &block.statements);
    assert!(statements.any(|(statement, _)| matches!(statement, Statement::BeginAtomic)));
}

#[test]
fn exit_skips_the_rest_but_still_sends_the_digest_with_final_values() {
    let primitives =
        [call("generate_digest", [hex(0), hex(1)]), call("add_to_field", [field("a"), hex(1)]), call("exit", [])];
    let mut file = abc(primitives.into());
    file["learn_lists"] = json!([{"name": "seen", "id": 1, "elements": [field("a")]}]);
    file["pipelines"][0]["action_calls"] =
        json!([{"name": "call", "action_id": 0, "next_node": "again"}, {"name": "again", "action_id": 0}]);
    let outcome = rig(&file).send(&[1, 0, 0]);
    assert_eq!(outcome.sent, [(0, vec![2, 0, 0])]);
    assert_eq!(outcome.notices, [Notice::Digest { digest: DigestId(0), values: vec![Bits::new(8, 2)] }]);
}

#[test]
fn a_backward_jump_loops_and_a_failed_assertion_drops() {
    let mut rig = rig(&abc(json!([
        call("assert", [field("a")]),
        call("_jump_if_zero", [field("a"), hex(5)]),
        call("add_to_field", [field("a"), hex(-1)]),
        call("add_to_field", [field("c"), field("b")]),
        call("_jump", [hex(1)]),
    ])));
    assert_eq!(rig.rewrite(&[4, 3, 0]), [0, 3, 12]);
    assert_eq!(rig.send(&[0, 3, 0]).dropped, [DropReason::Assertion]);
}

/// A stack of two unions of the one-byte headers `p` and `q`, of which the parser fills `[0].p` and `[1].q`.
fn union_stack(primitives: Value) -> Rig {
    let mut file = abc(primitives);
    append(&mut file["header_types"], json!({"name": "byte_t", "fields": [["v", 8]]}));
    for (id, name) in (2..).zip(["p0", "q0", "p1", "q1"]) {
        append(&mut file["headers"], json!({"name": name, "id": id, "header_type": "byte_t"}));
        append(&mut file["deparsers"][0]["order"], name.into());
    }
    file["header_union_types"] = json!([{"name": "u_t", "headers": [["p", "byte_t"], ["q", "byte_t"]]}]);
    file["header_unions"] =
        json!([{"name": "u0", "id": 0, "header_ids": [2, 3]}, {"name": "u1", "id": 1, "header_ids": [4, 5]}]);
    file["header_union_stacks"] = json!([{"name": "s", "union_type": "u_t", "header_union_ids": [0, 1]}]);
    for member in ["p", "q"] {
        let extract = call("extract", [json!({"type": "union_stack", "value": ["s", member]})]);
        append(&mut file["parsers"][0]["parse_states"][0]["parser_ops"], extract);
    }
    rig(&file)
}

#[test]
fn a_union_stack_takes_run_time_indices_and_counts() {
    let stack = || named("header_union_stack", "s");
    let q = op("access_union_header", op("dereference_union_stack", stack(), field("a")), 1.into());
    let value = op("access_field", q.clone(), 0.into());
    let mut rig = union_stack(json!([call("add_header", [q]), call("add_to_field", [value, hex(1)])]));
    assert_eq!(rig.rewrite(&[0, 0, 0, 10, 20]), [0, 0, 0, 1, 20]);
    assert_eq!(rig.rewrite(&[1, 0, 0, 10, 20]), [1, 0, 0, 10, 21]);
    assert_eq!(rig.rewrite(&[2, 0, 0, 10, 20]), [2, 0, 0, 10, 20]);

    let size = op("size_stack", Value::Null, stack());
    let mut rig = union_stack(json!([call("pop", [stack(), field("a")]), call("assign", [field("b"), size])]));
    assert_eq!(rig.rewrite(&[0, 0, 0, 10, 20]), [0, 2, 0, 10, 20]);
    assert_eq!(rig.rewrite(&[1, 0, 0, 10, 20]), [1, 1, 0, 20]);
    assert_eq!(rig.rewrite(&[9, 0, 0, 10, 20]), [9, 0, 0]);
}

#[test]
fn constant_entries_match_validity_and_masks_and_the_lowest_priority_wins() {
    let mut file = abc(json!([call("assign", [field("c"), json!({"type": "runtime_data", "value": 0})])]));
    file["actions"][0]["runtime_data"] = json!([{"name": "result", "bitwidth": 8}]);
    let entry = |mask: &str, priority: u32| {
        let key = json!([{"match_type": "valid", "key": true}, {"match_type": "ternary", "key": "0x01", "mask": mask}]);
        json!({"match_key": key, "priority": priority, "action_entry": {"action_id": 0, "action_data": [format!("{priority:#x}")]}})
    };
    let key = json!([{"match_type": "valid", "target": "h"}, {"match_type": "ternary", "target": ["h", "a"], "mask": "0x0f"}]);
    let table = json!({"name": "t", "key": key, "action_ids": [0], "entries": [entry("0x00", 9), entry("0xff", 2)]});
    file["pipelines"][0] = json!({"name": "ingress", "init_table": "t", "tables": [table]});
    let mut rig = rig(&file);
    assert_eq!([0x71, 0x72].map(|a| rig.rewrite(&[a, 0, 0])[2]), [2, 9]);
}

#[test]
fn an_action_call_passes_its_data() {
    let mut file = abc(json!([call("assign", [field("c"), json!({"type": "runtime_data", "value": 0})])]));
    file["actions"][0]["runtime_data"] = json!([{"name": "result", "bitwidth": 8}]);
    file["pipelines"][0]["action_calls"][0]["action_data"] = json!(["0x7"]);
    assert_eq!(rig(&file).rewrite(&[0; 3]), [0, 0, 7]);
}
