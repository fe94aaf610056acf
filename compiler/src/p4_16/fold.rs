//! Arithmetic on compile-time values.

use millrace_ir::limits::MAX_WIDTH;
use num_bigint::BigInt;
use num_traits::{Signed, Zero};

use super::ast::{Binary, Unary};
use super::types::Type;

fn power_of_two(exponent: u32) -> BigInt {
    BigInt::from(1) << exponent
}

/// The value of type `ty` that has the low bits of `value`.
pub fn wrap(value: BigInt, ty: &Type) -> BigInt {
    let Type::Bits { width, signed } = *ty.representation() else { return value };
    if !value.is_negative() && value.bits() < width.into() {
        return value;
    }
    let low = value & (power_of_two(width) - 1_u8);
    if signed && low.bits() == u64::from(width) { low - power_of_two(width) } else { low }
}

fn saturate(value: BigInt, ty: &Type) -> BigInt {
    match *ty {
        Type::Bits { width, signed: true } => value.clamp(-power_of_two(width - 1), power_of_two(width - 1) - 1),
        Type::Bits { width, signed: false } => value.clamp(BigInt::ZERO, power_of_two(width) - 1),
        _ => value,
    }
}

pub fn unary(operator: Unary, value: &BigInt, ty: &Type) -> BigInt {
    match operator {
        Unary::Not => value.is_zero().into(),
        Unary::Complement => wrap(!value, ty),
        Unary::Negate => wrap(-value, ty),
        Unary::Plus => value.clone(),
    }
}

/// Applies an operator whose right operand has type `right`, and whose result has type `result`.
pub fn binary(operator: Binary, a: &BigInt, b: &BigInt, right: &Type, result: &Type) -> Result<BigInt, String> {
    let shift = || match u32::try_from(b) {
        _ if b.is_negative() => Err("cannot shift by a negative amount".to_owned()),
        amount => Ok(amount.unwrap_or(u32::MAX).min(MAX_WIDTH + 1)),
    };
    let value = match operator {
        Binary::Div | Binary::Rem if b.is_zero() => return Err("division by zero".into()),
        Binary::Div | Binary::Rem if a.is_negative() || b.is_negative() => {
            return Err("division is not defined for negative numbers".into());
        }
        Binary::Div => a / b,
        Binary::Rem => a % b,
        Binary::Mul => a * b,
        Binary::Add => a + b,
        Binary::Sub => a - b,
        Binary::SatAdd => saturate(a + b, result),
        Binary::SatSub => saturate(a - b, result),
        Binary::Concat => {
            let width = right.width().unwrap_or(0);
            (a << width) | wrap(b.clone(), &Type::bit(width))
        }
        Binary::Shl => a << shift()?,
        Binary::Shr => a >> shift()?,
        Binary::BitAnd | Binary::And => a & b,
        Binary::BitOr | Binary::Or => a | b,
        Binary::BitXor => a ^ b,
        Binary::Less => (a < b).into(),
        Binary::LessEqual => (a <= b).into(),
        Binary::Greater => (a > b).into(),
        Binary::GreaterEqual => (a >= b).into(),
        Binary::Equal => (a == b).into(),
        Binary::NotEqual => (a != b).into(),
    };
    let value = wrap(value, result);
    if value.bits() > u64::from(MAX_WIDTH) + 1 {
        return Err(format!("this integer has more than {MAX_WIDTH} bits, which is the limit"));
    }
    Ok(value)
}
