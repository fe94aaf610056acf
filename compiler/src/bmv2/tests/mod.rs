//! What p4c never writes, and so no recorded test shows.

mod arithmetic;
mod format;
mod psa;
mod refusals;

use serde_json::{Value, json};

/// A v1model program that extracts and emits the header `h`, and runs `primitives` as the action `act` in ingress.
fn program(fields: Value, primitives: Value) -> Value {
    let standard = json!([["ingress_port", 9], ["egress_spec", 9], ["egress_port", 9], ["parser_error", 32]]);
    let extract = json!({"op": "extract", "parameters": [{"type": "regular", "value": "h"}]});
    json!({
        "__meta__": {"version": [2, 23]},
        "header_types": [{"name": "h_t", "fields": fields}, {"name": "standard_metadata_t", "fields": standard}],
        "headers": [
            {"name": "h", "id": 0, "header_type": "h_t", "metadata": false},
            {"name": "standard_metadata", "id": 1, "header_type": "standard_metadata_t", "metadata": true},
        ],
        "parsers": [{"name": "parser", "init_state": "start", "parse_states": [{"name": "start", "parser_ops": [extract]}]}],
        "deparsers": [{"name": "deparser", "order": ["h"]}],
        "actions": [{"name": "act", "id": 0, "runtime_data": [], "primitives": primitives}],
        "pipelines": [
            {"name": "ingress", "init_table": "call", "action_calls": [{"name": "call", "action_id": 0, "next_node": null}]},
            {"name": "egress", "init_table": null},
        ],
    })
}

/// [`program`] with the three bytes `a`, `b` and `c`.
fn abc(primitives: Value) -> Value {
    program(json!([["a", 8], ["b", 8], ["c", 8]]), primitives)
}

fn field(name: &str) -> Value {
    json!({"type": "field", "value": ["h", name]})
}

fn hex(value: impl Into<num_bigint::BigInt>) -> Value {
    json!({"type": "hexstr", "value": format!("{:#x}", value.into())})
}

fn named(kind: &str, name: &str) -> Value {
    json!({"type": kind, "value": name})
}

fn op(op: &str, left: Value, right: Value) -> Value {
    json!({"type": "expression", "value": {"op": op, "left": left, "right": right}})
}

fn call<const N: usize>(op: &str, parameters: [Value; N]) -> Value {
    json!({"op": op, "parameters": parameters.to_vec()})
}

fn append(list: &mut Value, item: Value) {
    list.as_array_mut().unwrap().push(item);
}
