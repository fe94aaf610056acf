//! Wrong programs, and small ones that ask for too much.

use super::{abc, ingress};
use crate::rig::{compile_with, refused};

#[test]
fn mistakes_are_refused_at_their_line() {
    let declarations = [
        ("tabel t {}", "did you mean `table`?"),
        ("table t { sise : 3; }", "did you mean `size`?"),
        ("table t { reads { h.a : lpm; h.b : lpm; } }", "only one `lpm` key"),
        ("table t { reads { h : exact; } }", "`h` is a whole instance"),
        ("table t { actions { lost; } }", "there is no action `lost`"),
        ("header_type odd_t { fields { x : 7; } } header odd_t odd;", "not a whole number of bytes"),
        ("header_type v_t { fields { x : *; } }", "needs the property `length`"),
        ("header h_t h;", "`h` is declared twice"),
        ("metadata h_t m { d : 1; };", "there is no field `d`"),
        ("counter n { type : packets; }", "needs the property `instance_count`"),
        ("meter m { type : packets; direct : act_table; }", "needs the property `result`"),
        ("field_list x { y; } field_list y { x; }", "is recursive"),
        ("action one() { two(); } action two() { one(); }", "is recursive"),
        ("control one { one(); }", "control `one` is recursive"),
        ("control one { apply(act_table) { hit {} act {} } }", "cannot be mixed"),
        ("control one { apply(act_table) { other {} } }", "has no action `other`"),
        ("control start {}", "`start` is a parser function too"),
        ("parser p { return select(latest.a) { default : ingress; } }", "`latest` needs an `extract`"),
        ("parser p { return ingres; }", "did you mean `ingress`?"),
        (
            "parser_value_set s; parser p { return select(h.a) { s : q; } } parser q { return select(h.a, h.b) { s : p; } }",
            "has 8 bits",
        ),
        ("parser_exception e { return start; }", "there is no control `start`"),
        ("extern_type gpu {}", "Millrace cannot run it"),
    ];
    for (declaration, message) in declarations {
        refused(&abc(&(ingress("") + declaration)), &[message, "test:4:"]);
    }
    let arrays = "table t {} counter own { type : bytes; static : t; instance_count : 1; } counter each { type : bytes; direct : act_table; }";
    let statements = [
        ("modify_feild(h.a, 1);", "did you mean `modify_field`?"),
        ("add(h.a, 1);", "`add` takes 3 arguments, not 2"),
        ("modify_field(1, h.a);", "expected a field"),
        ("modify_field(h.a, 1 / 0);", "divides by zero"),
        ("push(h, 1);", "`h` is not a stack"),
        ("add_header(standard_metadata);", "found metadata"),
        ("count(own, 0);", "`own` belongs to table `t`"),
        ("count(each, 0);", "`each` is direct"),
    ];
    for (statement, message) in statements {
        refused(&abc(&(ingress(statement) + arrays)), &[message, "test:2:"]);
    }
}

#[test]
fn one_run_reports_several_mistakes() {
    refused(&abc("action one( {}\naction two() { drop() }\ncontrol ingress {}"), &["test:2:", "test:3:"]);
    refused(&abc(&ingress("lost();\nmodify_field(h.d, 1);")), &["test:2:", "test:3:"]);
}

#[test]
fn explosions_hit_a_limit() {
    let chain = |link: fn(u32, u32) -> String, count| (0..count).map(|n| link(n, n + 1)).collect::<String>();
    let controls = chain(|n, next| format!("control c{n} {{ c{next}(); c{next}(); }}"), 60);
    refused(
        &abc(&format!("{controls} control c60 {{ if (h.a == 1) {{}} }} control ingress {{ c0(); }}")),
        &["too large"],
    );
    let lists = chain(|n, next| format!("field_list l{n} {{ l{next}; l{next}; }}"), 60);
    refused(&abc(&format!("{lists} field_list l60 {{ h; }} control ingress {{}}")), &["too large"]);
    let actions = chain(|n, next| format!("action a{n}() {{ a{next}(); }}"), 1000);
    refused(&abc(&format!("{actions} action a1000() {{}} {}", ingress("a0();"))), &["nested more than"]);
    refused(&abc("header h_t huge[4000000000]; control ingress {}"), &["too large"]);
    refused(&abc("header_type wide_t { fields { x : 1 << 20; } } control ingress {}"), &["a width must be from 1 to"]);
    refused(&abc(&ingress(&format!("modify_field(h.a, {}1);", "-(".repeat(5000)))), &["nested more than"]);
    refused(&abc(&ingress(&format!("modify_field(h.a, {}1);", "h.a + ".repeat(5000)))), &["nested more than"]);
}

#[test]
fn swapping_words_of_a_good_program_never_panics() {
    let common = include_str!("../../../../examples/mtag/common.p4");
    let edge = include_str!("../../../../examples/mtag/edge.p4");
    let good = edge.replace("#include \"common.p4\"", common);
    let words = good.split_inclusive(|c: char| !c.is_alphanumeric() && c != '_').collect::<Vec<_>>();
    let mut rng = fastrand::Rng::with_seed(1);
    let mut refusals = 0;
    for _ in 0..400 {
        let mut changed = words.clone();
        let at = rng.usize(..words.len());
        let alike = words.iter().filter(|word| word.chars().last() == words[at].chars().last());
        changed[at] = rng.choice(alike.collect::<Vec<_>>()).unwrap();
        refusals += usize::from(compile_with(&changed.concat(), &crate::Options::default()).is_err());
    }
    assert!((40..400).contains(&refusals), "{refusals}");
}
