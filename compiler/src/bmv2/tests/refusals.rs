//! Bad files are refused with the construct and its place.

use serde_json::{Value, json};

use super::{abc, call, field, hex, named, op};
use crate::rig::{compile_with, refused};

fn with_source(mut json: Value) -> Value {
    json["source_info"] = json!({"filename": "router.p4", "line": 42, "source_fragment": "the statement"});
    json
}

#[test]
fn a_bad_primitive_is_named_with_its_action_and_source_line() {
    let cases = [
        (call("teleport", []), "unknown primitive `teleport`"),
        (call("assign", [field("a")]), "`assign` takes 2 parameters, not 1"),
        (call("assign", [field("aa"), hex(1)]), "there is no field `aa` (did you mean `a`?)"),
        (call("assign", [hex(1), hex(1)]), "only a field or a register can be assigned"),
        (call("assign", [field("a"), op("**", hex(1), hex(1))]), "unknown operator `**`"),
        (call("assign", [field("a"), named("hexstr", "0xzz")]), "found \"0xzz\""),
        (call("assign", [field("a"), json!({"type": "runtime_data", "value": 3})]), "there is no parameter 3"),
        (call("count", [named("counter_array", "lost"), hex(0)]), "there is no counter `lost`"),
        (call("assert", [op("<<", hex(1), op("<<", field("a"), hex(20)))]), "may need more than 32768 bits"),
        (call("resubmit", [hex(5)]), "there is no field list with the id 5"),
    ];
    for (primitive, message) in cases {
        let mut file = abc(json!([with_source(primitive)]));
        refused(&file.to_string(), &[message, "in `act` of `actions`", "router.p4:42: the statement"]);
        file["pipelines"][0] = json!({"name": "ingress"});
        refused(&file.to_string(), &[message]);
    }
}

#[test]
fn a_bad_declaration_is_named() {
    let cases = [
        ("/__meta__/version", json!([4, 0]), "format 4.0 is not one of 2.x and 3.0"),
        ("/header_types/0/fields/0/1", json!(1_000_000), "a width of 1000000 bits is past the limit"),
        ("/header_types/0/fields/0/1", json!(-8), "expected a number from 0"),
        ("/header_types/0/fields/0/1", json!(7), "not a whole number of bytes"),
        ("/header_types/0/fields/0/1", json!("16"), "expected a number, found \"16\""),
        ("/headers/1/name", json!("h"), "header `h` is declared twice"),
        ("/headers/0/header_type", json!("lost"), "there is no header type `lost`"),
        ("/parsers/0/init_state", json!("lost"), "there is no parser state `lost`"),
        ("/parsers/0/name", json!("other"), "`parsers` has none named `parser`"),
        ("/pipelines/0/init_table", json!("lost"), "there is no table, conditional or action call `lost`"),
        ("/pipelines/0/action_calls/0/next_node", json!("call"), "a cycle: `call` leads back to `call`"),
        ("/extern_instances", json!([with_source(json!({"name": "x", "type": "Gpu"}))]), "unknown extern type `Gpu`"),
        ("/calculations", json!([{"name": "x", "algo": "md5"}]), "unknown hash algorithm `md5`"),
        (
            "/register_arrays",
            json!([{"name": "r", "size": 4_000_000_000_u32, "bitwidth": 8}]),
            "register `r`: its size",
        ),
    ];
    for (pointer, value, message) in cases {
        let mut file = abc(json!([]));
        match file.pointer_mut(pointer) {
            Some(old) => *old = value,
            None => file[&pointer[1..]] = value,
        }
        refused(&file.to_string(), &[message]);
    }
}

#[test]
fn malformed_json_is_refused_with_line_and_column() {
    refused("{\n  \"é\": [1 2]}", &["test:2:11: malformed JSON: expected ',' or ']', found '2'"]);
    refused("{\"a\": [1,]}", &["test:1:10:", "expected a value"]);
    refused("{\"a\": \"b", &["this string never ends"]);
    refused("{\"a\": 1, \"a\": 2}", &["the key \"a\" appears twice"]);
    refused("{} {}", &["expected the end of the file"]);
    refused("{\"tables\": []}", &["not a BMv2 program"]);
    refused(&"[".repeat(1_000_000), &["nested deeper than the limit"]);
}

#[test]
fn a_small_file_cannot_inline_without_bound() {
    let mut file = abc(vec![call("add_header", [named("header", "h")]); 500].into());
    let calls = (0..500).map(|n| json!({"name": format!("call{n}"), "action_id": 0}));
    file["pipelines"][0] = json!({"name": "ingress", "action_calls": calls.collect::<Value>()});
    refused(&file.to_string(), &["the program is too large"]);
}

#[test]
fn swapping_values_of_a_good_file_never_panics() {
    fn pointers(json: &Value, pointer: String, all: &mut Vec<String>) {
        let members = json.as_object().into_iter().flatten().map(|(key, member)| (key.clone(), member));
        let items = json.as_array().into_iter().flatten().enumerate().map(|(index, item)| (index.to_string(), item));
        for (key, child) in members.chain(items).filter(|(key, _)| key != "source_info") {
            pointers(child, format!("{pointer}/{key}"), all);
        }
        all.push(pointer);
    }
    let good: Value = serde_json::from_str(include_str!("../../../../examples/entities.json")).unwrap();
    let mut all = Vec::new();
    let mut rng = fastrand::Rng::with_seed(1);
    pointers(&good, String::new(), &mut all);
    let mut refusals = 0;
    for _ in 0..400 {
        let (mut file, [to, from]) = (good.clone(), [(); 2].map(|()| rng.choice(&all).unwrap()));
        *file.pointer_mut(to).unwrap() = good.pointer(from).unwrap().clone();
        refusals += usize::from(compile_with(&file.to_string(), &crate::Options::default()).is_err());
    }
    assert!((100..400).contains(&refusals), "{refusals}");
}
