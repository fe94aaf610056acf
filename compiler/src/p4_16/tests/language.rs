//! What expressions, statements, calls and parsers do to a packet.

use super::{BLANK, Sketch, ingress};
use crate::rig::Rig;

#[test]
fn operators_give_the_same_at_compile_time_and_at_run_time() {
    let (a, b) = (0xc5_u8, 0x47_u8);
    let cases = [
        ("A + B * 3", a.wrapping_add(b.wrapping_mul(3))),
        ("A |+| B", 0xff),
        ("B |-| A", 0),
        ("(bit<8>)((int<8>) A |-| (int<8>) B)", 0x80),
        ("(bit<8>)((int<8>) B |+| (int<8>) B)", 0x7f),
        ("(bit<8>)((int<8>) A >> 2)", 0xf1),
        ("A >> 2 | B << 9", a >> 2),
        ("A & B == 0x45 ? 8w1 : 2", 1),
        ("(int<8>) A < (int<8>) B && A > B ? 8w1 : 2", 1),
        ("A[3:0] ++ B[4 +: 4]", 0x54),
        ("A[B[1:0] +: 4] ++ 4w0", 0x80),
        ("A / 7 + A % 8", a / 7 + a % 8),
        ("A >> (A > B ? 1 : 2)", a >> 1),
        ("-A ^ ~B", a.wrapping_neg() ^ !b),
        ("((int<16>)(int<8>) A)[15:8]", 0xff),
    ];
    let assignments = cases.iter().enumerate().flat_map(|(at, (text, _))| {
        let operands = [("8w0xc5", "8w0x47"), ("h.x.a", "h.x.b")].into_iter().enumerate();
        operands
            .map(move |(k, (a, b))| format!("h.y[{}] = {{ {} }};", 2 * at + k, text.replace('A', a).replace('B', b)))
    });
    let (headers, apply) = (format!("Y[{}] y;", 2 * cases.len()), assignments.collect::<String>());
    let output = Sketch { headers: &headers, apply: &apply, ..BLANK }.rig().rewrite(&[a, b, 0, 0]);
    assert_eq!(output[4..], cases.iter().flat_map(|case| [case.1; 2]).collect::<Vec<_>>());
}

#[test]
fn operands_and_arguments_are_evaluated_from_left_to_right() {
    let top = "bit<8> bump(inout bit<8> x) { x += 1; return x; }
        bit<8> pair(in bit<8> high, in bit<8> low) { return high * 16 + low; }";
    let apply = "h.x.b = h.x.a + bump(h.x.a);
        h.x.c = pair(low = h.x.a, high = bump(h.x.a));
        if (h.x.d == 1 && bump(h.x.d) == 0 || h.x.d == 0 || bump(h.x.d) == 0) { h.x.d += 10; }";
    assert_eq!(ingress(top, apply).rig().rewrite(&[1, 0, 0, 0]), [3, 3, 0x32, 10]);
}

#[test]
fn aliased_arguments_are_copied_in_and_out() {
    let top = "void both(inout bit<8> x, inout bit<8> y) { x = 5; y += 1; }
        control Sub(in X before, inout X now) { apply { now.b = 9; now.c = before.b; } }";
    let locals = "action peek(inout bit<8> x) { x = 7; h.x.c += h.x.d; }";
    let apply = "both(h.x.a, h.x.a); Sub.apply(h.x, h.x); peek(h.x.d);";
    assert_eq!(Sketch { top, locals, apply, ..BLANK }.rig().rewrite(&[1, 2, 0, 4]), [2, 9, 6, 7]);
}

#[test]
fn exit_copies_out_and_return_leaves_one_call() {
    let top = "control Sub(inout bit<4> x) { action stop(inout bit<4> y) { y = 3; exit; }
        apply { if (x == 0) { return; } stop(x); x = 9; } }";
    let mut rig = ingress(top, "Sub.apply(h.x.a[3:0]); h.x.b = 1;").rig();
    assert_eq!(rig.rewrite(&[0xf0, 0, 0, 0]), [0xf0, 1, 0, 0]);
    assert_eq!(rig.rewrite(&[0xf1, 0, 0, 0]), [0xf3, 0, 0, 0]);
}

#[test]
fn an_out_parameter_starts_invalid() {
    let top = "void reset(out Y y, out bool was_valid) { was_valid = y.isValid(); }";
    let apply = "h.y = { 5 }; bool was; reset(h.y, was); h.x.a = (bit<8>)(bit) was; reset(_, _);";
    assert_eq!(Sketch { top, headers: "Y y;", apply, ..BLANK }.rig().rewrite(&[9, 0, 0, 0]), [0; 4]);
}

#[test]
fn generics_and_constructor_arguments_are_specialised() {
    let top = "struct Pair<T> { T first; T second; }
        void swap<T>(inout Pair<T> pair) { T kept = pair.first; pair.first = pair.second; pair.second = kept; }
        bit<8> size<T>(in T value) { return value.minSizeInBytes(); }
        control Step(inout bit<8> x);
        control Add(inout bit<8> x)(int amount) { apply { x += amount * 2; } }
        control Twice(inout bit<8> x)(Step step) { apply { step.apply(x); step.apply(x); } }";
    let apply = "Pair<bit<8>> pair = { second = h.x.b, first = h.x.a }; swap(pair);
        h.x = { pair.first, pair.second, size(h.x), h.x.a }; outer.apply(h.x.d);";
    let sketch = Sketch { top, locals: "Twice(Twice(Add(3))) outer;", apply, ..BLANK };
    assert_eq!(sketch.rig().rewrite(&[1, 2, 0, 0]), [2, 1, 4, 25]);
}

#[test]
fn enums_types_tuples_and_defaults() {
    let top = "enum bit<8> Code { Low = 1, High = Low + 6 } enum Mood { Calm, Wild } type bit<8> Id;
        struct S { bit<8> n; Mood mood; Y y; } const tuple<bit<8>, bool> T = { 3, true };";
    let apply = "S value = { n = T[0], ... }; Id id = (Id) h.x.a;
        switch ((Code) h.x.a) { Code.Low: Code.High: { h.x.b = Code.High; } default: { h.x.b = 0xee; } }
        h.x.c = value.mood == Mood.Calm && value.y == {#} ? value.n : 0;
        h.x.d = id == (Id) 1 && { h.x.a, true } != T ? 8w1 : 8w0;";
    let mut rig = ingress(top, apply).rig();
    assert_eq!(rig.rewrite(&[1, 0, 0, 0]), [1, 7, 3, 1]);
    assert_eq!(rig.rewrite(&[2, 0, 0, 0]), [2, 0xee, 3, 0]);
}

#[test]
fn loops_of_every_form() {
    let apply = "for (bit<8> i = 0; i < h.x.a; i += 1) { if (i == 1) { continue; } if (i == 5) { break; } h.x.b += i; }
        for (bit<8> i in 0 .. 255) { h.x.c ^= i & 0x81; h.x.c += 1; h.x.c -= 1; }
        for (bit<8> i in 250 .. h.x.d) { h.x.c += 1; }
        for (bit<2> i = 0; i != 3; i = i + 1) { h.y[i] = { (bit<8>) i + 1 }; }
        for (Y y in h.y) { h.x.a += y.v; }
        for (bit<8> n in { 16, 32 }) { n += 1; h.x.a += n; }";
    let mut rig = Sketch { headers: "Y[3] y;", apply, ..BLANK }.rig();
    assert_eq!(rig.rewrite(&[9, 0, 0, 255]), [9 + 6 + 50, 2 + 3 + 4, 6, 255, 1, 2, 3]);
    assert_eq!(rig.rewrite(&[0, 0, 0, 0]), [56, 0, 0, 0, 1, 2, 3]);
}

#[test]
fn stacks_take_indices_at_run_time() {
    let states = "transition more; }
        state more { p.extract(h.y.next); transition select(h.y.last.v) { 0x80 &&& 0x80: accept; _: more; } }";
    let apply = "h.x.b = h.y[h.x.a].v; h.y[h.x.a].v[3:0] = 0xf; h.y.push_front(1);
        h.x.c = s.parser_error == error.StackOutOfBounds ? 8w1 : 8w0;";
    let mut rig = Sketch { headers: "Y[3] y;", states, apply, ..BLANK }.rig();
    assert_eq!(rig.rewrite(&[1, 0, 0, 0, 1, 0x82, 9]), [1, 0x82, 0, 0, 1, 0x8f, 9]);
    assert_eq!(rig.rewrite(&[7, 5, 0, 0, 1, 2, 3, 4]), [7, 0, 1, 0, 1, 2, 4]);
}

#[test]
fn a_union_has_one_valid_member_and_a_varbit_its_length() {
    let top = "header V { varbit<32> data; } header_union U { Y y; V v; }";
    let states = "p.extract(h.u.v, (bit<32>) h.x.a); transition accept; }";
    let apply = "h.copy = h.u.v; h.x.b = (bit<8>)(bit)(h.copy == h.u.v); h.u.y = { 0x55 };
        if (s.parser_error == error.HeaderTooShort) { h.x.c = 1; }";
    let mut rig = Sketch { top, headers: "U u; V copy;", states, apply, ..BLANK }.rig();
    assert_eq!(rig.rewrite(&[16, 0, 0, 0, 1, 2, 3]), [16, 1, 0, 0, 0x55, 1, 2, 3]);
    assert_eq!(rig.rewrite(&[40, 0, 0, 0, 1, 2, 3, 4, 5]), [40, 1, 1, 0, 0x55, 1, 2, 3, 4, 5]);
}

#[test]
fn a_select_may_compare_with_a_field() {
    let states = "transition select(h.x.a) { 0: accept; h.x.b: same; _: accept; } } state same { h.x.c = 1; transition accept; }";
    let mut rig = Sketch { states, ..BLANK }.rig();
    assert_eq!([[0, 0], [2, 2], [2, 3]].map(|[a, b]| rig.rewrite(&[a, b, 0, 0])[2]), [0, 1, 0]);
}

#[test]
fn sub_parsers_select_and_reject() {
    let top = "error { Odd } parser Sub(packet_in p, out Y y)(bit<8> most) { state start {
        verify(p.lookahead<Y>().v % 2 == 0, error.Odd); p.extract(y);
        transition select(y.v, y.isValid()) { (0 .. most, true): accept; (100, _): reject; } } }
        parser Outer(packet_in p, out Y y) { Sub(10) sub; state start { sub.apply(p, y); transition accept; } }";
    let states = "Outer.apply(p, h.y); h.x.a = 1; transition accept; }";
    let apply = "switch (s.parser_error) { error.Odd: { h.x.b = 1; } error.NoMatch: { h.x.b = 2; } }";
    let mut rig = Sketch { top, headers: "Y y;", states, apply, ..BLANK }.rig();
    for (byte, accepted, error) in [(10, 1, 0), (3, 0, 1), (12, 0, 2), (100, 0, 0)] {
        assert_eq!(rig.rewrite(&[0, 0, 0, 0, byte]), [accepted, error, 0, 0, byte]);
    }
}

#[test]
fn parts_and_comparisons_of_constants_are_constants() {
    let top = "struct S { bit<8> a; Y y; bit<8> b; } const S K = { 1, ... };
        const int WIDTH = K == { 1, {#}, 0 } && K != { 1, { 0 }, 0 } && !K.y.isValid() ? 8 : 4;";
    let apply = "bit<(K.b + WIDTH)> n = 7; h.x.a = n; h.x.b = h.y[5].minSizeInBits() + h.y.next.maxSizeInBytes();
        h.x.c = ({ v = h.x.d }).v;";
    assert_eq!(Sketch { top, headers: "Y[2] y;", apply, ..BLANK }.rig().rewrite(&[0, 0, 0, 3]), [7, 9, 3, 3]);
}

#[test]
fn a_list_is_evaluated_before_the_loop_over_it() {
    let apply = "list<bit<8>> both = { h.x.a, h.x.b };
        for (bit<8> n in { h.x.a, h.x.b }) { h.x.b = 0; h.x.c += n; }
        for (bit<8> n in both) { h.x.d += n; }";
    assert_eq!(ingress("", apply).rig().rewrite(&[1, 2, 0, 0]), [1, 0, 3, 3]);
}

#[test]
fn slices_take_their_operands_from_constructor_arguments() {
    let top = "control Sub(inout X x)(int negative, bit<64> far) {
        apply { x.a = negative[15:8]; x.b = x.b[far +: 8]; x.c[far +: 8] = 0; } }";
    let sketch = Sketch { top, locals: "Sub(-2, 0xffffffffffffffff) sub;", apply: "sub.apply(h.x);", ..BLANK };
    assert_eq!(sketch.rig().rewrite(&[1, 2, 3, 4]), [0xff, 0, 3, 4]);
}

#[test]
fn a_select_matches_the_members_of_a_tuple() {
    let states = "tuple<bit<8>, bit<8>> key = { h.x.a, h.x.b };
        transition select(key) { (0 &&& 2, 0): found; (_, 2 .. 3): found; _: accept; } }
        state found { h.x.d = 1; transition accept; }";
    let mut rig = Sketch { states, ..BLANK }.rig();
    assert_eq!([[1, 0], [2, 0], [2, 3], [2, 4]].map(|[a, b]| rig.rewrite(&[a, b, 0, 0])[3]), [1, 0, 1, 0]);
}

#[test]
fn no_error_need_not_be_the_first_error() {
    let sketch = ingress("", "h.x.a = s.parser_error == error.NoError ? 8w1 : 8w0;");
    assert_eq!(Rig::new(&format!("error {{ Mine }}\n{}", sketch.text())).rewrite(&[0; 4]), [1, 0, 0, 0]);
}

#[test]
fn a_branch_and_a_statement_quote_their_own_text() {
    let program = ingress("", "if (h.x.a ==\n    h.x.b) { h.x.c = 1; h.x.d = 2; }").rig().program;
    let quotes: Vec<_> = program.sources.iter().map(|source| source.text.as_str()).collect();
    assert!(["h.x.a == h.x.b", "h.x.c = 1;", "h.x.d = 2;"].iter().all(|quote| quotes.contains(quote)), "{quotes:?}");
}

#[test]
fn a_result_gives_its_type_to_a_variable_that_no_argument_has() {
    let top = "R zero<R, T>(in T a, in T b) { R result; return result; }";
    assert_eq!(ingress(top, "h.x.a = zero(h.x.b, 1);").rig().rewrite(&[1; 4]), [0, 1, 1, 1]);
}

#[test]
fn named_arguments_are_copied_out_in_the_order_of_the_call() {
    let top = "void set(out bit<8> first, out bit<8> second) { first = 1; second = 2; }";
    let apply = "set(h.x.a, h.x.a); set(second = h.x.b, first = h.x.b);";
    assert_eq!(ingress(top, apply).rig().rewrite(&[0; 4]), [2, 1, 0, 0]);
}

#[test]
fn braces_take_their_type_from_a_later_argument_or_from_each_other() {
    let top = "T first<T>(in T a, in T b) { return a; }";
    let apply = "if ({ 1, h.x.b } == { h.x.a, 2 }) { h.x = first({ 5, 6, 7, 8 }, h.x); }";
    let mut rig = ingress(top, apply).rig();
    assert_eq!([[1, 2, 0, 0], [1, 3, 0, 0]].map(|packet| rig.rewrite(&packet)), [[5, 6, 7, 8], [1, 3, 0, 0]]);
}

#[test]
fn states_blocks_and_actions_can_be_atomic() {
    let regions = |sketch: Sketch| {
        let mut rig = sketch.rig();
        assert_eq!(rig.rewrite(&[0; 4]), [1, 0, 0, 0]);
        let statements = rig.program.blocks.iter().flat_map(|block| &block.statements);
        statements.filter(|(statement, _)| matches!(statement, millrace_ir::Statement::BeginAtomic)).count()
    };
    let sub_parser = "@atomic parser Sub(inout X x) { state start { x.a = 1; transition accept; } }";
    for sketch in [
        Sketch { states: "transition next; } @atomic state next { h.x.a = 1; transition accept; }", ..BLANK },
        Sketch { top: sub_parser, states: "Sub.apply(h.x); transition accept; }", ..BLANK },
        ingress("@atomic control Sub(inout X x) { apply { x.a = 1; } }", "Sub.apply(h.x);"),
        ingress("control Sub(inout X x) { apply @atomic { x.a = 1; } }", "Sub.apply(h.x);"),
        ingress("@atomic action set(inout X x) { x.a = 1; }", "set(h.x);"),
        ingress("action set(inout X x) @atomic { x.a = 1; }", "set(h.x);"),
    ] {
        assert_eq!(regions(sketch), 1);
    }
}

#[test]
fn a_backslash_continues_a_line_inside_a_word() {
    assert_eq!(ingress("const bit<8> LO\\\nNG = 0x1\\\n2;", "h.x.a = LONG;").rig().rewrite(&[0; 4]), [0x12, 0, 0, 0]);
}

#[test]
fn branches_that_the_program_does_not_spell_out_have_no_source() {
    let states = "p.extract(h.stack.next); transition select(h.stack.last.v) { 1: accept; _: reject; } }";
    let program = Sketch { headers: "Y[2] stack;", states, ..BLANK }.rig().program;
    let is_branch = |block: &&millrace_ir::Block| matches!(block.terminator, millrace_ir::Terminator::Branch { .. });
    let sources: Vec<_> = program.blocks.iter().filter(is_branch).map(|block| block.source).collect();
    assert_eq!(sources, [None, None]);
}

#[test]
fn the_default_string_is_empty() {
    assert_eq!(ingress("const string NONE = ...;", "h.x.a = NONE == \"\" ? 8w1 : 8w0;").rig().rewrite(&[0; 4])[0], 1);
}
