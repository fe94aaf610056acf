//! Values as rows of scalars, which is how registers, packets, action data and digests hold them.

use millrace_ir::Expr;

use super::value::{Value, initial_state};
use super::{Elaborator, Result};
use crate::lower::{concat, split};
use crate::p4_16::types::Type;

/// Whether a row has a bit for the validity of each header, before its fields.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Validity {
    Stored,
    /// Every header is valid, as in a packet.
    Implied,
}

fn has_bit(ty: &Type, validity: Validity) -> bool {
    validity == Validity::Stored && ty.is_header()
}

fn widths(ty: &Type, validity: Validity) -> Vec<u32> {
    if let Some(width) = ty.width() {
        return vec![width];
    }
    let members = ty.members().into_iter().flat_map(|member| widths(&member, validity));
    has_bit(ty, validity).then_some(1).into_iter().chain(members).collect()
}

/// The bits of a type in a packet.
pub(super) fn wire_width(ty: &Type) -> u32 {
    widths(ty, Validity::Implied).into_iter().fold(0, u32::saturating_add)
}

/// The value that a row stands for.
pub(super) fn from_row(ty: &Type, row: &mut impl Iterator<Item = Expr>, validity: Validity) -> Value {
    if ty.is_scalar() {
        return row.next().map_or(Value::Nothing, Value::Bits);
    }
    let state = if has_bit(ty, validity) { row.next() } else { initial_state(ty, true) };
    Value::group(ty.clone(), ty.members().iter().map(|member| from_row(member, row, validity)).collect(), state)
}

/// Undoes [`Elaborator::pack`].
pub(super) fn unpack(ty: &Type, bits: &Expr, validity: Validity) -> Value {
    from_row(ty, &mut split(bits, widths(ty, validity)).into_iter(), validity)
}

/// The scalars of a value, with stored validity.
fn row(value: &Value) -> Vec<Value> {
    let Some(shape) = value.shape() else { return vec![value.clone()] };
    let validity = shape.ty.is_header().then(|| value.state());
    validity.into_iter().chain(value.members().iter().flat_map(row)).collect()
}

impl Elaborator<'_> {
    /// The value as one string of bits, with stored validity.
    pub(super) fn pack(&mut self, value: &Value) -> Result<Expr> {
        Ok(concat(&row(value).iter().map(|scalar| self.bits(scalar)).collect::<Result<Vec<_>>>()?))
    }

    /// The present value of each field that the control plane sees of `value`.
    pub(super) fn field_values(&mut self, value: &Value) -> Result<Vec<Expr>> {
        row(value).iter().map(|scalar| self.frozen_bits(scalar)).collect()
    }
}
