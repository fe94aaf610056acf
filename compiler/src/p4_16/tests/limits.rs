//! Small programs that ask for too much, and damaged ones.

use super::{BLANK, Sketch, ingress};
use crate::limits::MAX_NESTING;
use crate::rig::{compile_with, refused};

/// `first`, then `next` for each level from 1, with `@` for the level and `$` for the one before.
fn tower(first: &str, next: &str, levels: usize) -> String {
    let level = |n: usize| next.replace('@', &n.to_string()).replace('$', &(n - 1).to_string());
    first.to_owned() + &(1..=levels).map(level).collect::<String>()
}

#[test]
fn nesting_compiles_up_to_the_limit_and_is_refused_past_it() {
    let forms = [("h.x.a = ", "(", "1", ")", ";"), ("h.x.a = h.x.b", " + h.x.b", "", "", ";"), ("", "{", "", "}", "")];
    for (before, open, middle, close, after) in forms {
        let nest = |depth: usize| format!("{before}{}{middle}{}{after}", open.repeat(depth), close.repeat(depth));
        assert_eq!(ingress("", &nest(MAX_NESTING / 2 - 10)).warnings(), "");
        ingress("", &nest(20 * MAX_NESTING)).refused(&["nests deeper than the limit"]);
    }
    refused(&format!("typedef {}bit t;", "tuple<".repeat(20 * MAX_NESTING)), &["nests deeper"]);
}

#[test]
fn huge_widths_types_and_numbers_are_refused() {
    refused("typedef bit<2147483648> t;", &["past the limit"]);
    refused("const int n = 1 << 4000000000;", &["more than 32768 bits"]);
    refused(&tower("const int n0 = 3;", "const int n@ = n$ * n$;", 40), &["more than 32768 bits"]);
    refused("header H {} typedef H[4000000000] t;", &["100000 fields"]);
    refused(&tower("struct S0 {}", "struct S@ { S$ a; S$ b; }", 60), &["100000 fields"]);
    refused(&tower("typedef bit T0;", "typedef tuple<T$, T$> T@;", 60), &["100000 fields"]);
}

#[test]
fn explosions_of_calls_and_instances_are_refused() {
    ingress(&tower("void f0() {}", "void f@() { f$(); f$(); }", 60), "f60();").refused(&["too large"]);
    let digests = tower("void f0(in X x) { digest(1, x.a); }", "void f@(in X x) { f$(x); f$(x); }", 60);
    ingress(&digests, "f60(h.x);").refused(&["too large"]);
    let controls =
        tower("control c0() { apply {} }", "control c@() { c$() a; c$() b; apply { a.apply(); b.apply(); } }", 60);
    ingress(&controls, "c60.apply();").refused(&["too large"]);
    ingress(&tower("void f0() {}", "void f@() { f$(); }", 5000), "f5000();").refused(&["nest deeper than the limit"]);
}

#[test]
fn endless_loops_and_entries_are_refused() {
    ingress("", "for (;;) { h.x.a += 1; }").refused(&["never ends"]);
    ingress("", "for (bit<8> i = 0; i <= 255; i += 1) {}").refused(&["more than the limit of 16384"]);
    ingress("", "for (bit<64> i in 0 .. 0xffffffffffff) {}").refused(&["more than the limit of 16384"]);
    let locals = "table t { key = { s.packet_length: exact; } actions = { NoAction; } entries = { _: NoAction; } }";
    Sketch { locals, apply: "t.apply();", ..BLANK }.refused(&["more than the limit of 65536 entries"]);
}

#[test]
fn a_damaged_program_is_compiled_or_refused_with_a_place() {
    let text = include_str!("../../../../examples/psa_monitor.p4");
    let words: Vec<_> = text.split_inclusive(|c: char| !c.is_alphanumeric() && c != '_').collect();
    let mut random = fastrand::Rng::with_seed(16);
    for _ in 0..300 {
        let mut damaged = words.clone();
        damaged[random.usize(..words.len())] = words[random.usize(..words.len())];
        if let Err(said) = compile_with(&damaged.concat(), &Default::default()) {
            assert!(said.starts_with("error: ") && said.contains("--> "), "{said}");
        }
    }
}
