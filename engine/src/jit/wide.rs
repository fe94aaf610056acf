//! The arithmetic on several limbs that is too long to inline. Unlike `Bits`, it allocates nothing.

use millrace_ir::BinaryOp;

/// The operations that `evaluate` knows, by the numbers that compiled code passes.
pub(super) const OPERATIONS: [BinaryOp; 6] =
    [BinaryOp::Mul, BinaryOp::Div, BinaryOp::Rem, BinaryOp::Shl, BinaryOp::Shr, BinaryOp::ShrSigned];

/// All three have the same number of limbs, least significant first, and `a` may be overwritten. A shift amount is in
/// `b[0]`. For a signed shift, `a` has been extended to its last bit.
pub(super) fn evaluate(op: BinaryOp, a: &mut [u64], b: &[u64], result: &mut [u64]) {
    let (skip, shift) = (b[0] as usize / 64, b[0] % 64);
    match op {
        BinaryOp::Mul => multiply(a, b, result),
        BinaryOp::Div => {
            divide(a, b, result);
            result.copy_from_slice(a);
        }
        BinaryOp::Rem => divide(a, b, result),
        BinaryOp::Shl => {
            let limb = |i: usize, back: usize| u128::from(i.checked_sub(back).map_or(0, |i| a[i]));
            (0..)
                .zip(result)
                .for_each(|(i, out)| *out = ((limb(i, skip) << 64 | limb(i, skip + 1)) << shift >> 64) as u64);
        }
        _ => {
            let fill = if op == BinaryOp::ShrSigned { (a[a.len() - 1] as i64 >> 63) as u64 } else { 0 };
            let limb = |i: usize| u128::from(a.get(i + skip).copied().unwrap_or(fill));
            (0..).zip(result).for_each(|(i, out)| *out = ((limb(i + 1) << 64 | limb(i)) >> shift) as u64);
        }
    }
}

fn multiply(a: &[u64], b: &[u64], product: &mut [u64]) {
    product.fill(0);
    for (i, &factor) in a.iter().enumerate() {
        let mut carry = 0;
        for (limb, &other) in product[i..].iter_mut().zip(b) {
            (*limb, carry) = factor.carrying_mul_add(other, *limb, carry);
        }
    }
}

/// Long division, a bit at a time. The quotient takes the dividend's place.
fn divide(dividend: &mut [u64], divisor: &[u64], rest: &mut [u64]) {
    if divisor.iter().all(|&limb| limb == 0) {
        rest.copy_from_slice(dividend);
        return dividend.fill(0);
    }
    rest.fill(0);
    for _ in 0..dividend.len() * 64 {
        let mut carry = 0;
        for limb in dividend.iter_mut().chain(rest.iter_mut()) {
            (*limb, carry) = (*limb << 1 | carry, *limb >> 63);
        }
        if carry == 1 || rest.iter().rev().ge(divisor.iter().rev()) {
            let mut borrow = false;
            for (limb, &other) in rest.iter_mut().zip(divisor) {
                (*limb, borrow) = limb.borrowing_sub(other, borrow);
            }
            dividend[0] |= 1;
        }
    }
}
