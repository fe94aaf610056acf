//! What the compiler says about wrong programs.

use super::{BLANK, Sketch, ingress};
use crate::rig::{compile_with, refused};

#[test]
fn an_error_shows_its_place_and_a_hint() {
    let said =
        compile_with("struct S { bit<8> count; }\nvoid f(inout S s) {\n    s.cuont = 1;\n}\n", &Default::default());
    let expected = "\
error: `S` has no member `cuont`
 --> test:3:7
  |
3 |     s.cuont = 1;
  |       ^^^^^
  |
  = help: did you mean `count`?";
    assert_eq!(said.unwrap_err(), expected);
}

#[test]
fn several_errors_come_in_one_run_and_none_follows_from_another() {
    let count = |text: &str| compile_with(text, &Default::default()).unwrap_err().matches("error: ").count();
    assert_eq!(count("void f() { bit<8> a = ; a = 1 +; if (a == 1) { a 2; } } const bit b = (1;"), 4);
    assert_eq!(count("typedef missing_t t; void f(in t a) { } void g() { t b = 1; b = 2; bool c = 1; f(c); }"), 2);
}

#[test]
fn a_mistake_is_reported_before_a_missing_main() {
    refused("const bool b = 1;", &["expected `bool`, found `int`"]);
    refused("const bool b = true;", &["no `main`"]);
}

#[test]
fn wrong_declarations_are_refused() {
    for (text, message) in [
        ("header H { bit a; bit a; }", "`a` is declared twice"),
        ("enum E { A } header H { E e; }", "a header cannot have a field of type `E`"),
        ("header G<T> { T t; } typedef G<tuple<bit>> Bad;", "a header cannot have a field of type `tuple<bit<1>>`"),
        ("enum bit<2> E { A = 4 }", "4 does not fit"),
        ("void f() { f(); }", "no recursion"),
        ("bit f(in bool b) { if (b) { return 1; } }", "can end without returning"),
        ("action a(bit x, in bit y) {}", "must come before"),
        ("extern void f(out bit x = 0);", "cannot have a default"),
        ("parser p() { state begin { transition accept; } }", "no `start` state"),
        ("parser p() { state start { transition acept; } }", "did you mean `accept`?"),
        ("contrl c() { apply {} }", "did you mean `control`?"),
        ("const bit<8> a = 1\nconst bit<8> b = 2;", "add `;` after this"),
        ("control c() { apply {} } c() instance;", "at the top level"),
        ("header H {} void f(inout H[2] s) { s.pop_front(-1); }", "cannot be negative"),
        (
            "action NoAction() {} control c() { table a { actions = {} } @name(\"a\") table b { actions = {} } apply {} }",
            "two tables",
        ),
        ("parser p() { bit s; state start { transition s; } state s {} }", "`s` is declared twice"),
        ("typedef void V;", "cannot be given another name"),
        ("type struct S {} T;", "expected a type"),
        ("header H {} typedef H[2][2] T;", "cannot have an element of type `H[2]`"),
        ("extern E { abstract void f(); abstract void f(in bit a); }", "`f` is declared twice"),
        ("extern E<T> { E(T t); } control c() { apply {} } E(c()) e;", "cannot be given a parser"),
        ("error {}", "expected a name"),
        ("void f(in bit a,) {}", "a comma cannot stand before `)`"),
        ("control c(in bit t) { table t { key = { t: exact; } actions = {} } apply {} }", "the table itself"),
        ("#include <core.p4>\ncontrol c(packet_in p) { apply { p.advance(8); } }", "only a parser can `advance`"),
        ("parser p() { value_set<bit>(-1) s; state start {} }", "cannot be negative"),
        ("enum E { A } @note[E.A] const bit b = 1;", "only constant numbers"),
        ("@hidden(1) action a() {}", "takes no arguments"),
        ("@name(4) const bit b = 1;", "takes one string"),
        ("control C(in bit x); control c(out bit x) { apply {} } package P(C c); P(c()) main;", "`c` is not a `C`"),
    ] {
        refused(text, &[message]);
    }
}

#[test]
fn wrong_statements_are_refused() {
    let top = "void f(out bit<8> x) { x = 1; } T same<T>(in T x) { return x; } type bit<8> Id; const bit K = 1;";
    for (apply, message) in [
        ("h.x.a = s.ingress_port;", "convert it with `(bit<8>)`"),
        ("h.x.a = h.x.a + 9w1;", "operands of one type"),
        ("h.x.a = (bit<8>)(1 << h.x.b);", "width of this value is not known"),
        ("h.x.a = h.x.b[8:1];", "not all in a `bit<8>`"),
        ("int<4> n = (int<4>) h.x.a;", "two casts"),
        ("Id id = h.x.a;", "expected `Id`"),
        ("K = 0;", "cannot be assigned"),
        ("f(1);", "expected a variable"),
        ("same(1);", "cannot infer the type `T`"),
        ("h.x.a = same(1);", "cannot infer the type `T`"),
        ("h.x.a[(int<8>) h.x.b +: 2] = 0;", "an unsigned number"),
        ("h.x.a.setValid();", "`a` is declared here"),
        ("h.x = { a = 1, b = 2, c = 3 };", "`d` of `X` is given no value"),
        ("switch (h.x.a) { 1: 1: {} }", "twice"),
        ("break;", "not inside a loop"),
        ("verify(true, error.NoError);", "only a parser"),
        ("static_assert(K == 0, \"K is wrong\");", "K is wrong"),
    ] {
        ingress(top, apply).refused(&["test:7:", message]);
    }
}

#[test]
fn wrong_tables_are_refused() {
    for (properties, message) in [
        ("key = { h.x: exact; } actions = {}", "a key cannot have type `X`"),
        ("key = { h.x.a: exct; } actions = {}", "did you mean `exact`?"),
        ("actions = { @tableonly @defaultonly NoAction; }", "cannot be both"),
        ("actions = { a; }", "needs an argument for `x`"),
        ("actions = { a(h.x.a, 1); }", "gets its value from an entry"),
        ("actions = { a(h.x.a); } default_action = a(h.x.b, 1);", "the same as in `actions`"),
        ("actions = { a(h.x.a); } default_action = a(h.x.a, h.x.b);", "known at compile time"),
        ("actions = { NoAction; } default_action = a(h.x.a, 1);", "not among the `actions`"),
        ("key = { h.x.a: lpm; } actions = { NoAction; } entries = { 1 &&& 5: NoAction; }", "not a prefix"),
        ("key = { h.x.a: exact; } actions = { NoAction; } entries = { 1: NoAction; 1: NoAction; }", "the same key"),
    ] {
        let locals = format!("action a(inout bit<8> x, bit<8> n) {{}} table t {{ {properties} }}");
        Sketch { locals: &locals, apply: "t.apply();", ..BLANK }.refused(&["test:6:", message]);
    }
}

#[test]
fn valid_programs_that_cannot_run_are_named_as_such() {
    let cannot = "is valid P4, but Millrace cannot run it";
    ingress("extern void zap();", "zap();").refused(&[cannot, "`zap`"]);
    Sketch { top: "extern Z { Z(); void go(); }", locals: "Z() z;", apply: "z.go();", ..BLANK }
        .refused(&[cannot, "`Z.go`"]);
    Sketch { top: "header B { bit<3> b; }", headers: "B b;", ..BLANK }.refused(&[cannot, "3 bits"]);
    refused("extern E { E(); } E() e[2];", &[cannot, "array of instances"]);
    refused("package Mine(); Mine() main;", &[cannot, "`Mine`"]);
    refused("#include <pna.p4>", &[cannot]);
}

#[test]
fn doubtful_code_gets_a_warning() {
    assert_eq!(BLANK.warnings(), "");
    assert!(ingress("", "h.x.a = 256;").warnings().contains("256 does not fit in `bit<8>`, and becomes 0"));
    assert!(ingress("", "mark_to_drop();").warnings().contains("deprecated"));
    assert!(ingress("", "bit m = 1;").warnings().contains("`m` hides"));
    assert!(Sketch { egress: "digest(1, h.x);", ..BLANK }.warnings().contains("only ingress"));
    let locals = "table t { actions = {} sise = 4; }";
    assert!(Sketch { locals, apply: "t.apply();", ..BLANK }.warnings().contains("did you mean `size`?"));
}

#[test]
fn misplaced_annotations_and_statements_are_refused() {
    for (text, message) in [
        ("@name(\"a\") @name(\"b\") action a() {}", "`@name` is given twice"),
        ("@name(\"\") action a() {}", "not empty"),
        ("@pure(1) extern void f();", "no arguments"),
        ("parser p() { @name(1) state start { transition accept; } }", "one string"),
        ("void f(inout bit a) { @likely a = 1; }", "cannot have an annotation"),
        ("void f(in bit a) { switch (a) { 1: @likely return; } }", "expected `{`"),
        ("void f(in bit a) { switch (a) { ...: {} } }", "`default` matches anything"),
        ("parser p(in bit a) { state start { transition select(a) { ...: accept; } } }", "`_` matches anything"),
        ("parser p() { state start { for (bit i in 0 .. 1) {} } }", "no `for`"),
        ("void f() { for (; true; bit i = 0) {} }", "only the first clause"),
        ("control c() { table t { const actions = {} } apply {} }", "no `const`"),
        ("void f(inout bit a) { ((bit) a) = 1; }", "cannot be assigned to"),
        ("extern void g(out bit a); void f(inout bit a) { g(true ? a : a); }", "cannot be assigned to"),
        ("void f(inout bit a) { a = a + ...; }", "operands that have types"),
        ("header H {} void f(inout H[2] s) { s.pop_front(n = 1); }", "called `count`"),
        ("header H {} bool f(in H h) { return h.isValid; }", "call it: `isValid()`"),
    ] {
        refused(text, &[message]);
    }
    let locals = "table t { key = { h.x.a: ternary; } actions = { NoAction; }
        const entries = { priority = 1: 1: NoAction; } }";
    Sketch { locals, ..BLANK }.refused(&["`const entries` cannot have priorities"]);
}

#[test]
fn wrong_uses_of_generic_types_are_refused() {
    for (text, message) in [
        ("struct S<> {}", "expected a type parameter"),
        ("struct S {} typedef S<> T;", "no type between"),
        ("struct S<T> {} typedef S<_> U;", "`_` can stand only"),
        ("header H<T> { T a; T b; } typedef H<varbit<8>> U;", "only one varbit"),
        ("typedef string S;", "cannot be given another name"),
        ("extern E {} typedef list<E> L;", "cannot have an element"),
        ("extern E<T> { E(); } E() e;", "cannot infer"),
        ("extern E<T> { E(); } control c(); E<c>() e;", "type argument of an extern"),
        ("extern T f<T>(); control c(); void g() { f<c>(); }", "type argument of a function"),
        ("control c<T>(in T a); package p(c<int> a);", "in `c<int>`, the parameter `a` cannot have type `int`"),
        ("header H<T> { T t; } parser c<T>(out H<T> h); package p(c<error> a);", "a header cannot have a field"),
        ("extern E {} bool f(E e) { return { e } == { e }; }", "does not apply"),
        ("extern E { E(); } E[2]() e;", "an array of instances is valid P4"),
        ("extern void f<T>(in T a); void g() {} void h() { f({ g() }); }", "cannot be passed"),
        ("extern void f<T>(T a); control d() { apply {} } control c() { d() e; apply { f(e); } }", "type argument"),
        ("extern void f<T>(in bit a, in T b = a);", "known at compile time"),
        ("control c(); package p(c a = 5);", "expected `c`, found `int`"),
        ("extern E { E(); void apply(); } control c() { apply { E.apply(); } }", "without an instance"),
        ("extern E { E(); abstract void f(in bit a); } E() e = { void f(in bit a) {} void f(in bit b) {} };", "twice"),
    ] {
        refused(text, &[message]);
    }
    let states = "p.lookahead<U>(); transition accept; }";
    Sketch { top: "header_union U { X x; Y y; }", states, ..BLANK }.refused(&["a type of a fixed size"]);
}
