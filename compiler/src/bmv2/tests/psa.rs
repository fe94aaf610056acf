//! The externs of `psa_switch`.

use serde_json::{Value, json};

use super::{append, call, field, hex, named, program};
use crate::rig::Rig;

/// A PSA program with the fields `x`, `y` and `z` of 16 bits, whose ingress runs `primitives` and drops nothing.
fn psa(instance: Value, primitives: &[Value]) -> Value {
    let keep = call("assign", [json!({"type": "field", "value": ["psa_ingress_output_metadata", "drop"]}), hex(0)]);
    let mut file = program(json!([["x", 16], ["y", 16], ["z", 16]]), [primitives, &[keep]].concat().into());
    append(&mut file["header_types"], json!({"name": "output_t", "fields": [["drop", 1]]}));
    file["headers"][1] =
        json!({"name": "psa_ingress_output_metadata", "id": 1, "header_type": "output_t", "metadata": true});
    file["parsers"][0]["name"] = "ingress_parser".into();
    file["deparsers"][0]["name"] = "ingress_deparser".into();
    append(&mut file["parsers"], json!({"name": "egress_parser"}));
    append(&mut file["deparsers"], json!({"name": "egress_deparser"}));
    file["extern_instances"] = json!([instance]);
    file
}

fn instance(kind: &str, attributes: &[(&str, &str)]) -> Value {
    let attributes: Vec<_> = attributes.iter().map(|(name, value)| json!({"name": name, "value": value})).collect();
    json!({"name": "it", "type": kind, "attribute_values": attributes})
}

#[test]
fn an_internet_checksum_is_updated_incrementally() {
    let it = || named("extern", "it");
    let list = |name| json!({"type": "field_list", "value": [field(name)]});
    let primitives = [
        call("_InternetChecksum_set_state", [it(), hex(0x1000)]),
        call("_InternetChecksum_subtract", [it(), list("x")]),
        call("_InternetChecksum_add", [it(), list("y")]),
        call("_InternetChecksum_get_state", [it(), field("x")]),
        call("_InternetChecksum_get", [it(), field("y")]),
        call("_InternetChecksum_get_verify", [it(), field("z"), field("y")]),
    ];
    let mut rig = Rig::new(&psa(instance("InternetChecksum", &[]), &primitives).to_string());
    assert_eq!(rig.rewrite(&[0, 1, 0, 5, 9, 9]), [0x10, 0x04, 0xef, 0xfb, 0, 1]);
}

#[test]
fn random_numbers_cover_their_range_and_keep_to_it() {
    let read = call("_Random_read", [named("extern", "it"), field("x")]);
    let mut rig = Rig::new(&psa(instance("Random", &[("min", "0x5"), ("max", "0x7")]), &[read]).to_string());
    let seen: std::collections::BTreeSet<_> = (0..100).map(|_| rig.rewrite(&[0; 6])[1]).collect();
    assert_eq!(Vec::from_iter(seen), [5, 6, 7]);
}

#[test]
fn a_counter_that_is_also_listed_as_an_array_is_one_counter() {
    let count = call("_Counter_count", [named("extern", "it"), hex(0)]);
    let mut file = psa(instance("Counter", &[("n_counters", "0x4"), ("type", "0x1")]), &[count]);
    file["counter_arrays"] = json!([{"name": "it", "size": 4}]);
    let units: Vec<_> =
        Rig::new(&file.to_string()).program.schema.counters.iter().map(|counter| counter.unit).collect();
    assert_eq!(units, [millrace_ir::schema::Unit::Bytes]);
}
