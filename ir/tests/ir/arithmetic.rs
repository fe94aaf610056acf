//! Holds `Bits`, on which the interpreter rests, to another library's integers.

use fastrand::Rng;
use millrace_ir::{BinaryOp, Bits, Expr};
use num_bigint::{BigInt, Sign};

fn unsigned(bits: &Bits) -> BigInt {
    BigInt::from_bytes_be(Sign::Plus, &bits.to_be_bytes())
}

fn signed(bits: &Bits) -> BigInt {
    unsigned(bits) - (BigInt::from(u8::from(bits.is_negative())) << bits.width())
}

fn wrapped(value: BigInt, width: u32) -> BigInt {
    value & ((BigInt::from(1) << width) - 1)
}

/// Short and long runs of ones are as likely as noise, since they carry furthest.
fn random(rng: &mut Rng, width: u32) -> Bits {
    let limbs: Vec<_> = (0..Bits::limbs_for(width)).map(|_| [0, u64::MAX, rng.u64(..)][rng.usize(..3)]).collect();
    Bits::from_limbs(width, &limbs).shr(if rng.bool() { 0 } else { rng.u32(..width) })
}

#[test]
fn every_operator_agrees_with_big_integers() {
    let mut rng = Rng::with_seed(1);
    for width in 1..=512 {
        let (a, b, amount) = (random(&mut rng, width), random(&mut rng, width), rng.u32(..width + 70));
        let (x, y, by) = (unsigned(&a), unsigned(&b), Bits::new(10, amount.into()));
        let (quotient, rest) = if b.is_zero() { (BigInt::ZERO, x.clone()) } else { (&x / &y, &x % &y) };
        for (op, other, expected) in [
            (BinaryOp::Add, &b, &x + &y),
            (BinaryOp::Sub, &b, &x - &y),
            (BinaryOp::Mul, &b, &x * &y),
            (BinaryOp::Div, &b, quotient),
            (BinaryOp::Rem, &b, rest),
            (BinaryOp::And, &b, &x & &y),
            (BinaryOp::Or, &b, &x | &y),
            (BinaryOp::Xor, &b, &x ^ &y),
            (BinaryOp::Shl, &by, &x << amount),
            (BinaryOp::Shr, &by, &x >> amount),
            (BinaryOp::ShrSigned, &by, signed(&a) >> amount),
            (BinaryOp::Eq, &b, u8::from(x == y).into()),
            (BinaryOp::Less, &b, u8::from(x < y).into()),
            (BinaryOp::LessSigned, &b, u8::from(signed(&a) < signed(&b)).into()),
        ] {
            assert_eq!(unsigned(&op.evaluate(&a, other)), wrapped(expected, width), "{a:?} {op:?} {other:?}");
        }
        assert_eq!(unsigned(&a.concat(&b)), (&x << width) + &y);
        assert_eq!(signed(&a.resize_signed(width + amount)), signed(&a));
        assert_eq!(Bits::from_be_bytes(width, &a.to_be_bytes()), Some(a));
    }
}

#[test]
fn saturation_gives_the_nearest_value_that_fits() {
    let mut rng = Rng::with_seed(2);
    for width in 2..=200 {
        let (value, narrow) = (random(&mut rng, width), rng.u32(1..width));
        let (half, expr) = (BigInt::from(1) << (narrow - 1), Expr::from(value.clone()));
        let as_unsigned = unsigned(expr.clone().saturate(narrow).as_const().unwrap());
        assert_eq!(as_unsigned, unsigned(&value).min(&half * 2 - 1), "{value:?} to {narrow}");
        let as_signed = signed(expr.saturate_signed(narrow).as_const().unwrap());
        assert_eq!(as_signed, signed(&value).clamp(-&half, &half - 1), "{value:?} to {narrow}");
    }
}
