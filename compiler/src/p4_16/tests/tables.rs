//! The tables chapter of the specification, and the names that the control plane sees.

use millrace_ir::schema::{Scope, Table};

use super::{BLANK, Sketch, ingress};

fn with_table<R>(properties: &str, test: impl FnOnce(Sketch) -> R) -> R {
    let locals = format!("action set(bit<8> v) {{ h.x.d = v; }} table t {{ actions = {{ set; }} {properties} }}");
    test(Sketch { locals: &locals, apply: "t.apply();", ..BLANK })
}

fn table(properties: &str) -> Table {
    with_table(properties, |sketch| sketch.rig().program.schema.tables.remove(0))
}

fn priorities(properties: &str) -> Vec<u32> {
    table(&format!("key = {{ h.x.a: ternary; }} {properties}")).entries.iter().map(|entry| entry.priority).collect()
}

#[test]
fn priorities_follow_the_specification() {
    assert_eq!(priorities("entries = { 1: set(1); 2: set(2); _: set(3); }"), [3, 2, 1]);
    assert_eq!(priorities("priority_delta = 10; entries = { 1: set(1); 2: set(2); }"), [11, 1]);
    let mixed = "entries = { priority=50: 1: set(1); 2: set(2); priority=(4 + 3): 3: set(3); 4: set(4); }";
    assert_eq!(priorities(&format!("priority_delta = 5; {mixed}")), [50, 45, 7, 2]);
    assert_eq!(priorities(&format!("largest_priority_wins = false; {mixed}")), [8, 7, 51, 50]);
    assert_eq!(priorities("largest_priority_wins = false; entries = { priority=0: 1: set(1); 2: set(2); }"), [2, 1]);
    assert_eq!(priorities("const entries = { 1: set(1) @priority(3); 2: set(2); }"), [2, 3]);
}

#[test]
fn the_best_priority_wins_a_lookup() {
    let properties = "key = { h.x.a: ternary; } largest_priority_wins = false;
        entries = { priority=20: 1 &&& 1: set(1); priority=10: 2 &&& 2: set(2); }";
    assert_eq!(with_table(properties, |sketch| sketch.rig().rewrite(&[3, 0, 0, 0])), [3, 0, 0, 2]);
}

#[test]
fn wrong_priorities_are_refused_and_doubtful_ones_warned_of() {
    for (properties, message) in [
        ("key = { h.x.a: lpm; } entries = { priority=1: 1: set(1); }", "cannot have priorities"),
        ("key = { h.x.a: range; } entries = { 1: set(1); priority=1: 2: set(1); }", "first entry needs"),
        ("key = { h.x.a: range; } entries = { priority=0: 1: set(1); 2: set(1); }", "gets priority -1"),
        ("key = { h.x.a: range; } priority_delta = 0; entries = { 1: set(1); }", "must be positive"),
    ] {
        with_table(properties, |sketch| sketch.refused(&[message]));
    }
    let warnings = |annotation: &str| {
        let entries = "entries = { priority=5: 1: set(1); priority=5: 2: set(1); priority=6: 3: set(1); }";
        let said = with_table(&format!("key = {{ h.x.a: optional; }} {annotation} {entries}"), |s| s.warnings());
        (said.contains("two entries have priority 5"), said.contains("wins over the one before"))
    };
    assert_eq!(warnings(""), (true, true));
    assert_eq!(warnings("@noWarn(\"duplicate_priorities\")"), (false, true));
    assert_eq!(warnings("@noWarn(\"entries_out_of_priority_order\")"), (true, false));
}

#[test]
fn each_entry_is_constant_or_not() {
    let constness = |table: Table| (table.entries_are_const, table.entries.iter().map(|e| e.is_const).collect());
    let entries = "entries = { const 1: set(1); 2: set(2); }";
    assert_eq!(constness(table(&format!("key = {{ h.x.a: exact; }} {entries}"))), (false, vec![true, false]));
    assert_eq!(constness(table(&format!("key = {{ h.x.a: exact; }} const {entries}"))), (true, vec![true, true]));
}

#[test]
fn ranges_and_wildcards_become_as_many_entries_as_they_need() {
    for (kind, count) in [("range", 2), ("ternary", 6), ("lpm", 6), ("exact", 256)] {
        let properties = format!("key = {{ h.x.a: {kind}; }} const entries = {{ 3 .. 20: set(1); _: set(2); }}");
        let mut rig = with_table(&properties, |sketch| sketch.rig());
        assert_eq!(rig.program.schema.tables[0].entries.len(), count, "{kind}");
        (0..=255).for_each(|a| assert_eq!(rig.rewrite(&[a, 0, 0, 0])[3], if (3..=20).contains(&a) { 1 } else { 2 }));
    }
}

#[test]
fn keys_are_evaluated_in_order() {
    let top = "bit<8> f(in bit<8> a, inout bit<8> b) { b = a + 5; return a >> 1; }";
    let locals = "action set() { h.x.d = 1; } table t {
        key = { h.x.b & 7: exact; f(h.x.a, h.x.b): exact @name(\"f\"); h.x.b: exact; }
        actions = { set; } const entries = { (1, 2, 9): set; } }";
    assert_eq!(Sketch { top, locals, apply: "t.apply();", ..BLANK }.rig().rewrite(&[4, 0x11, 0, 0]), [4, 9, 0, 1]);
}

#[test]
fn a_table_applied_twice_gives_hit_miss_and_action_run() {
    let locals = "action add(inout bit<8> x, bit<8> n) { x += n; } action other() {}
        table t { key = { h.x.a: exact; } actions = { add(h.x.a); other; } default_action = other; }";
    let apply = "h.x.b = (bit<8>)(bit) t.apply().hit;
        switch (t.apply().action_run) { add: { h.x.c = 1; } other: { h.x.c = 2; } }
        if (t.apply().miss) { h.x.d = 1; }";
    let mut rig = Sketch { locals, apply, ..BLANK }.rig();
    rig.add("I.t", &[1], "I.add", &[4]);
    rig.add("I.t", &[5], "I.add", &[2]);
    assert_eq!(rig.rewrite(&[1, 0, 0, 0]), [7, 1, 1, 1]);
    assert_eq!(rig.rewrite(&[2, 0, 0, 0]), [2, 0, 2, 1]);
}

#[test]
fn a_table_without_a_default_gets_no_action_for_that_alone() {
    let table = table("");
    assert_eq!(table.actions.iter().map(|a| a.scope).collect::<Vec<_>>(), [Scope::TableAndDefault, Scope::DefaultOnly]);
    assert_eq!(table.default_action.unwrap().action, table.actions[1].action);
}

#[test]
fn objects_have_the_names_that_p4c_gives_them() {
    let top = "action shared() {} control Sub(in X x) { action own() {} register<bit<8>>(4) r;
        @name(\"renamed\") table t { key = { x.a[7:4]: exact; x.isValid(): exact; x.b: lpm @name(\"b\"); }
            actions = { shared; own; } default_action = own; }
        table unused { actions = { own; } }
        apply { t.apply(); if (false) { unused.apply(); } } }";
    let locals = "Sub() one; @name(\".root\") Sub() two; Sub() idle;";
    let schema =
        Sketch { top, locals, apply: "one.apply(h.x); two.apply(h.x); Sub.apply(h.x);", ..BLANK }.rig().program.schema;
    let tables: Vec<_> = schema.tables.iter().map(|table| &table.info.name).collect();
    assert_eq!(tables, ["I.one.renamed", "root.renamed", "I.Sub.renamed"]);
    let actions: Vec<_> = schema.actions.iter().map(|action| &action.info.name).collect();
    assert_eq!(actions, ["shared", "I.one.own", "root.own", "I.Sub.own"]);
    let keys: Vec<_> = schema.tables[0].keys.iter().map(|key| &key.field.info.name).collect();
    assert_eq!(keys, ["x.a[7:4]", "x.$valid$", "b"]);
    assert_eq!(schema.registers[1].info.name, "root.r");
}

#[test]
fn a_table_stays_although_inlining_shows_that_it_never_runs() {
    let top = "enum Mode { Off, On }
        control Sub(inout X x, in bool on, in Mode mode) { action set() { x.a = 9; } action leave() { exit; }
            table a { actions = { set; } default_action = set; } table b { actions = { set; } default_action = set; }
            table c { actions = { set; } default_action = set; }
            table d { actions = { set; } default_action = set; } table e { actions = { set; } default_action = set; }
            apply { if (on && d.apply().hit) { a.apply(); } x.d = (on ? e.apply().miss : false) ? 8w1 : 8w0;
                switch (mode) { Mode.On: { b.apply(); } }
                x.b = 7; leave(); bit<8> late = x.c; if (late == 0) { c.apply(); } } }";
    let mut rig = ingress(top, "Sub.apply(h.x, false, Mode.Off);").rig();
    let tables: Vec<_> = rig.program.schema.tables.iter().map(|table| &table.info.name).collect();
    assert_eq!(tables, ["I.Sub.d", "I.Sub.a", "I.Sub.e", "I.Sub.b", "I.Sub.c"]);
    assert_eq!(rig.rewrite(&[0; 4]), [0, 7, 0, 0]);
}

#[test]
fn a_constant_tuple_matches_several_keys() {
    let top = "const tuple<bit<8>, bit<8>> PAIR = { 1, 2 };";
    let states = "transition select(h.x.a, h.x.b) { PAIR: found; _: accept; } }
        state found { h.x.c = 1; transition accept; }";
    let locals = "action set() { h.x.d = 1; }
        table t { key = { h.x.a: exact; h.x.b: exact; } actions = { set; } const entries = { PAIR: set; } }";
    let mut rig = Sketch { top, states, locals, apply: "t.apply();", ..BLANK }.rig();
    assert_eq!([[1, 2, 0, 0], [2, 1, 0, 0]].map(|packet| rig.rewrite(&packet)), [[1, 2, 1, 1], [2, 1, 0, 0]]);
}

#[test]
fn two_objects_cannot_share_a_control_plane_name() {
    let top = "control Sub() { @name(\".t\") table t { actions = {} } apply { t.apply(); } }";
    Sketch { top, locals: "Sub() a; Sub() b;", apply: "a.apply(); b.apply();", ..BLANK }
        .refused(&["`I.a` and `I.b` both have a table"]);
    ingress("action a(bit x, @name(\"x\") bit y) {}", "").refused(&["two parameters have the control-plane name `x`"]);
    let top = "parser Sub(in X x) { value_set<bit<8>>(1) a; @name(\"a\") value_set<bit<8>>(1) b;
        state start { transition select(x.a) { a: accept; b: reject; } } }";
    Sketch { top, states: "Sub.apply(h.x); transition accept; }", ..BLANK }.refused(&["name `P.Sub.a`"]);
}
