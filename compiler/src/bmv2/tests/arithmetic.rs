//! Range analysis against arithmetic on big integers.

use fastrand::Rng;
use millrace_ir::{Expr, Statement};
use num_bigint::BigInt;
use serde_json::{Value, json};

use super::{abc, call, field, hex, op, program};
use crate::rig::{Rig, compile};

/// The width of each input field, and whether it is signed.
const INPUTS: [(u32, bool); 7] = [(1, false), (7, true), (8, false), (16, true), (64, false), (64, true), (96, false)];
const RESULT_WIDTHS: [u32; 4] = [8, 32, 72, 256];

type Oracle = Box<dyn Fn(&[BigInt]) -> BigInt>;

fn power(bits: u32) -> BigInt {
    BigInt::from(1) << bits
}

fn wrap(value: BigInt, width: u32, signed: bool) -> BigInt {
    let low = value & (power(width) - 1);
    if signed && low >= power(width - 1) { low - power(width) } else { low }
}

fn edgy(rng: &mut Rng, width: u32) -> BigInt {
    let choices = [0.into(), 1.into(), (-1).into(), power(width - 1), power(width - 1) - 1, rng.u128(..).into()];
    wrap(rng.choice(choices).unwrap(), width, false)
}

fn leaf(rng: &mut Rng) -> (Value, Oracle) {
    if rng.u8(..3) > 0 {
        let input = rng.usize(..INPUTS.len());
        return (field(&format!("in{input}")), Box::new(move |inputs| inputs[input].clone()));
    }
    let (width, signed) = (rng.u32(1..80), rng.bool());
    let value = wrap(edgy(rng, width), width, signed);
    (hex(value.clone()), Box::new(move |_| value.clone()))
}

fn expression(rng: &mut Rng, depth: u32) -> (Value, Oracle) {
    if depth == 0 || rng.u8(..8) == 0 {
        return leaf(rng);
    }
    let (left, a) = expression(rng, depth - 1);
    let (right, b) = expression(rng, depth - 1);
    let width = rng.u32(1..70);
    let name = rng
        .choice(
            "+ - * / % & | ^ ~ << >> == != < <= > >= ? two_comp_mod sat_cast usat_cast".split(' ').collect::<Vec<_>>(),
        )
        .unwrap();
    let json = match name {
        "~" => op(name, Value::Null, left),
        "<<" | ">>" => op(name, left, op("&", right, hex(width))),
        "two_comp_mod" | "sat_cast" | "usat_cast" => op(name, left, hex(width)),
        "?" => {
            json!({"type": "expression", "value": {"op": "?", "cond": op("d2b", Value::Null, field("in0")), "left": left, "right": right}})
        }
        "==" | "!=" | "<" | "<=" | ">" | ">=" => op("b2d", Value::Null, op(name, left, right)),
        _ => op(name, left, right),
    };
    let oracle = move |inputs: &[BigInt]| {
        let (a, b) = (a(inputs), b(inputs));
        let amount = u32::try_from(&b & BigInt::from(width)).unwrap();
        match name {
            "+" => a + b,
            "-" => a - b,
            "*" => a * b,
            "/" if b == BigInt::ZERO => b,
            "%" if b == BigInt::ZERO => a,
            "/" => a / b,
            "%" => a % b,
            "&" => a & b,
            "|" => a | b,
            "^" => a ^ b,
            "~" => !a,
            "<<" => a << amount,
            ">>" => a >> amount,
            "?" if inputs[0] == BigInt::ZERO => b,
            "?" => a,
            "two_comp_mod" => wrap(a, width, true),
            "sat_cast" => a.clamp(-power(width - 1), power(width - 1) - 1),
            "usat_cast" => a.clamp(BigInt::ZERO, power(width) - 1),
            "!=" => u8::from(a != b).into(),
            _ => u8::from(name.contains(['<', '=', '>'][(a.cmp(&b) as i8 + 1) as usize])).into(),
        }
    };
    (json, Box::new(oracle))
}

/// Numbers side by side, as bytes.
fn pack(parts: impl IntoIterator<Item = (BigInt, u32)>) -> Vec<u8> {
    let packed =
        parts.into_iter().fold(BigInt::from(1), |packed, (value, width)| packed << width | wrap(value, width, false));
    packed.to_bytes_be().1[1..].to_vec()
}

#[test]
fn narrowed_arithmetic_gives_the_bits_of_unbounded_arithmetic() {
    for seed in 0..12 {
        let mut rng = Rng::with_seed(seed);
        let (expressions, oracles): (Vec<_>, Vec<_>) = (0..16).map(|_| expression(&mut rng, 3)).unzip();
        let widths = || RESULT_WIDTHS.into_iter().cycle().take(oracles.len());
        let inputs = INPUTS.iter().enumerate().map(|(n, (width, signed))| json!([format!("in{n}"), width, signed]));
        let fields = inputs.chain(widths().enumerate().map(|(n, width)| json!([format!("out{n}"), width]))).collect();
        let assignments =
            expressions.into_iter().enumerate().map(|(n, value)| call("assign", [field(&format!("out{n}")), value]));
        let mut rig = Rig::new(&program(fields, assignments.collect()).to_string());
        for _ in 0..20 {
            let values: Vec<_> =
                INPUTS.iter().map(|&(width, signed)| wrap(edgy(&mut rng, width), width, signed)).collect();
            let inputs = || values.iter().cloned().zip(INPUTS.map(|input| input.0));
            let sent = pack(inputs().chain(widths().map(|width| (BigInt::ZERO, width))));
            let expected = pack(inputs().chain(oracles.iter().map(|oracle| oracle(&values)).zip(widths())));
            assert_eq!(rig.rewrite(&sent), expected, "seed {seed}, inputs {values:?}");
        }
    }
}

#[test]
fn a_mask_narrows_the_operations_under_it() {
    fn widest(expr: &Expr) -> u32 {
        expr.operands().map(widest).fold(expr.width, u32::max)
    }
    let product = op("*", op("+", field("a"), hex(u64::MAX)), op("<<", field("b"), field("c")));
    let program = compile(&abc(json!([call("assign", [field("a"), op("&", product, hex(0xff))])])).to_string());
    let statements = program.blocks.iter().flat_map(|block| &block.statements);
    let to_a = statements.filter_map(|(statement, _)| match statement {
        Statement::Assign(var, value) if program.variables[var.index()].name == "h.a" => Some(widest(value)),
        _ => None,
    });
    assert_eq!(to_a.collect::<Vec<_>>(), [8]);
}

#[test]
fn a_long_sum_loads() {
    let start = r#"{"type":"expression","value":{"op":"+","left":"#;
    let end = format!(r#","right":{}}}}}"#, field("b"));
    let sum = format!("{}{}{}", start.repeat(200), field("a"), end.repeat(200));
    let text = abc(json!([call("assign", [field("c"), "SUM".into()])])).to_string().replace("\"SUM\"", &sum);
    assert_eq!(Rig::new(&text).rewrite(&[7, 1, 0]), [7, 1, 207]);
}
