//! The engine trusts what the verifier passes, so each of these must be refused.

use millrace_ir::limits::MAX_EXPRESSION_DEPTH;
use millrace_ir::{
    Architecture, BlockId, Builder, CounterId, Expr, Header, Read, Source, Statement, Terminator, V1Model, VarId,
    verify,
};

/// What the verifier says of a program whose ingress `body` writes. It gets a variable of 12 bits.
fn verdict(body: impl FnOnce(&mut Builder, &V1Model, VarId)) -> String {
    let mut b = Builder::default();
    let (v1, var) = (V1Model::declare(&mut b, "std"), b.variable("x", 12));
    b.source = Some(b.intern(Source { file: "a.p4".into(), line: 7, text: String::new() }));
    b.switch_to(v1.ingress);
    body(&mut b, &v1, var);
    verify(&b.finish(Architecture::V1Model(v1))).map_or_else(|error| error.to_string(), |()| "accepted".into())
}

#[test]
fn names_and_widths_must_agree() {
    assert_eq!(verdict(|b, _, x| b.assign(x, b.read(x) + Expr::constant(12, 1))), "accepted");
    assert_eq!(
        verdict(|b, _, x| b.assign(x, b.read(x) + Expr::constant(8, 1))),
        "a.p4:7: a value has 8 bits where 12 are needed"
    );
    assert_eq!(
        verdict(|b, _, x| b.assign(x, b.read(x).slice(8, 5))),
        "a.p4:7: a slice reaches past the end of its value"
    );
    assert_eq!(verdict(|b, _, x| b.assign(x, Expr::var(12, VarId(9999)))), "a.p4:7: there is no variable 9999");
    assert_eq!(verdict(|b, _, _| b.jump(BlockId(9999))), "a.p4:7: there is no block 9999");
    let count = |b: &mut Builder, _: &V1Model, x| b.push(Statement::Count { counter: CounterId(0), index: b.read(x) });
    assert_eq!(verdict(count), "a.p4:7: there is no counter 0");
}

#[test]
fn only_parsers_read_and_only_whole_bytes_are_emitted() {
    let read = |b: &mut Builder, v1: &V1Model, into| {
        b.terminate(Terminator::Read {
            read: Read::Lookahead { offset: 0, into },
            then: v1.egress,
            too_short: v1.egress,
        });
    };
    assert_eq!(verdict(read), "a.p4:7: the ingress reads the packet, which only a parser may");
    let emit = |b: &mut Builder, v1: &V1Model, x| {
        let valid = b.variable("", 1);
        let header = b.header(Header { name: "h".into(), valid, fields: vec![x], varbit: None });
        b.switch_to(v1.deparser);
        b.push(Statement::Emit(header));
    };
    assert_eq!(verdict(emit), "a.p4:7: header `h` has 12 bits, which is not a whole number of bytes");
}

#[test]
fn deep_and_exponential_expressions_are_refused() {
    let deep = |b: &mut Builder, _: &V1Model, x| {
        b.assign(x, (0..MAX_EXPRESSION_DEPTH).fold(b.read(x), |sum, _| sum + b.read(x)))
    };
    assert!(verdict(deep).contains("nested more than"));
    let doubling = |b: &mut Builder, _: &V1Model, x| b.assign(x, (0..80).fold(b.read(x), |sum, _| sum.clone() + sum));
    assert!(verdict(doubling).contains("operations"));
}
