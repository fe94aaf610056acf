//! What an expression stands for while code is being written, and how to read it.
//!
//! A value is lazy: one that names variables sees later assignments to them, until it is frozen.

use std::ops::Range;
use std::rc::Rc;

use millrace_ir::{Expr, HeaderId, VarId, Varbit};
use num_bigint::BigInt;

use super::instance::Instance;
use super::{Elaborator, Result};
use crate::lower::{Stack, all, any};
use crate::p4_16::ast::{Name, RecordKind};
use crate::p4_16::types::Type;

#[derive(Clone)]
pub(super) enum Value {
    /// No result, or an argument of `_`.
    Nothing,
    Int(Rc<BigInt>),
    String(Name),
    Instance(Rc<Instance>),
    /// A scalar that cannot be assigned to.
    Bits(Expr),
    Var(VarId),
    Varbit(Varbit),
    /// Of a place: so many bits, from a low bit.
    Slice(Rc<Value>, Expr, u32),
    Group(Rc<Group>),
    /// The one whose condition holds, out of at least one. If none holds, it reads as zero and cannot be written.
    Choice(Rc<[(Expr, Value)]>),
}

/// A struct, header, union, array, tuple or list.
pub(super) struct Group {
    pub ty: Type,
    pub members: Vec<Value>,
    /// The validity of a header, or the next index of a stack.
    pub state: Option<Value>,
    /// `None` unless it is all in variables of its own.
    pub stored: Option<Stored>,
}

pub(super) struct Stored {
    pub variables: Range<u32>,
    pub header: Option<HeaderId>,
    pub stack: Option<Stack>,
}

impl Value {
    pub(super) fn group(ty: Type, members: Vec<Value>, state: Option<Expr>) -> Self {
        Self::Group(Rc::new(Group { ty, members, state: state.map(Self::Bits), stored: None }))
    }

    fn map_group(&self, part: &impl Fn(&Group) -> Option<&Value>) -> Self {
        match self {
            Self::Group(group) => part(group).cloned().unwrap_or(Self::Nothing),
            Self::Choice(choices) => {
                Self::Choice(choices.iter().map(|(c, v)| (c.clone(), v.map_group(part))).collect())
            }
            _ => Self::Nothing,
        }
    }

    pub(super) fn member(&self, position: usize) -> Self {
        self.map_group(&|group| group.members.get(position))
    }

    pub(super) fn state(&self) -> Self {
        self.map_group(&|group| group.state.as_ref())
    }

    /// The group itself, or one of the same type.
    pub(super) fn shape(&self) -> Option<&Group> {
        match self {
            Self::Group(group) => Some(group),
            Self::Choice(choices) => choices[0].1.shape(),
            _ => None,
        }
    }

    pub(super) fn members(&self) -> Vec<Self> {
        (0..self.shape().map_or(0, |group| group.members.len())).map(|position| self.member(position)).collect()
    }

    pub(super) fn field(&self, name: &str) -> Option<Self> {
        let Type::Record(record) = &self.shape()?.ty else { return None };
        Some(self.member(record.fields.iter().position(|field| &*field.name.name == name)?))
    }

    pub(super) fn stored(&self) -> Option<&Stored> {
        if let Self::Group(group) = self { group.stored.as_ref() } else { None }
    }

    pub(super) fn header(&self) -> Option<HeaderId> {
        self.stored()?.header
    }

    pub(super) fn var(&self) -> Option<VarId> {
        if let Self::Var(var) = self { Some(*var) } else { None }
    }

    /// The variables of a value that lies at one fixed place.
    pub(super) fn variables(&self) -> Option<Range<u32>> {
        match self {
            Self::Var(var) | Self::Varbit(Varbit { value: var, .. }) => Some(var.0..var.0 + 1),
            _ => Some(self.stored()?.variables.clone()),
        }
    }

    /// Whether writing to this place may change one of `variables`.
    pub(super) fn touches(&self, variables: &Range<u32>) -> bool {
        match self {
            Self::Slice(whole, ..) => whole.touches(variables),
            Self::Choice(choices) => choices.iter().any(|(_, choice)| choice.touches(variables)),
            Self::Group(group) if group.stored.is_none() => {
                group.members.iter().any(|member| member.touches(variables))
            }
            _ => self.variables().is_some_and(|own| own.start < variables.end && variables.start < own.end),
        }
    }

    /// The scalars and varbits in it, in order.
    pub(super) fn leaves(&self) -> Vec<Self> {
        if self.shape().is_some() { self.members().iter().flat_map(Self::leaves).collect() } else { vec![self.clone()] }
    }

    /// How many places it may stand for.
    pub(super) fn breadth(&self) -> usize {
        if let Self::Choice(choices) = self { choices.len() * choices[0].1.breadth() } else { 1 }
    }

    fn is_varbit(&self) -> bool {
        match self {
            Self::Choice(choices) => choices[0].1.is_varbit(),
            _ => matches!(self, Self::Varbit(_)),
        }
    }

    /// The bytes and the length of a varbit, or any other value alone.
    pub(super) fn scalars(&self) -> Vec<Self> {
        match self {
            Self::Varbit(varbit) => vec![Self::Var(varbit.value), Self::Var(varbit.bytes)],
            Self::Choice(choices) if self.is_varbit() => {
                let part = |at: usize| choices.iter().map(|(c, v)| (c.clone(), v.scalars().swap_remove(at))).collect();
                vec![Self::Choice(part(0)), Self::Choice(part(1))]
            }
            _ => vec![self.clone()],
        }
    }
}

impl Elaborator<'_> {
    /// Reads a scalar.
    pub(super) fn bits(&mut self, value: &Value) -> Result<Expr> {
        self.spend(1)?;
        match value {
            Value::Bits(bits) => Ok(bits.clone()),
            Value::Var(var) => Ok(self.code.read(*var)),
            Value::Slice(whole, low, width) => Ok(slice(self.bits(whole)?, low, *width)),
            Value::Choice(choices) => {
                let read = choices.iter().map(|(condition, choice)| Ok((condition.clone(), self.bits(choice)?)));
                let read = read.collect::<Result<Vec<_>>>()?;
                Ok(self.code.choose(read[0].1.width, read))
            }
            Value::Int(_) => self.fail("the width of this number is not known; give it one, as in `32w1`"),
            Value::Varbit(_) => self.unsupported("a varbit here"),
            _ => self.fail("expected a number or a truth value"),
        }
    }

    pub(super) fn leaf_bits(&mut self, value: &Value) -> Result<Vec<Expr>> {
        value.leaves().iter().map(|leaf| self.bits(leaf)).collect()
    }

    /// The value as it is now, whatever is assigned later.
    pub(super) fn freeze(&mut self, value: Value) -> Result<Value> {
        Ok(match (&value, value.shape()) {
            (Value::Nothing | Value::Int(_) | Value::String(_) | Value::Instance(_), _) => value,
            (_, Some(shape)) => {
                let members = value.members().into_iter().map(|member| self.freeze(member)).collect::<Result<_>>()?;
                let state = shape.state.as_ref().map(|_| self.frozen_bits(&value.state())).transpose()?;
                Value::group(shape.ty.clone(), members, state)
            }
            _ if value.is_varbit() => {
                let width = self.bits(&value.scalars()[0])?.width;
                let copy = self.allocate(&Type::Varbit(width), "")?;
                self.assign(&copy, &value)?;
                copy
            }
            _ => Value::Bits(self.frozen_bits(&value)?),
        })
    }

    pub(super) fn frozen_bits(&mut self, value: &Value) -> Result<Expr> {
        let bits = self.bits(value)?;
        Ok(self.code.temporary(bits))
    }

    /// Of a header or a union.
    pub(super) fn is_valid(&mut self, value: &Value) -> Result<Expr> {
        if value.shape().and_then(|shape| shape.ty.record_kind()) != Some(RecordKind::Union) {
            return self.bits(&value.state());
        }
        Ok(any(&value.members().iter().map(|member| self.is_valid(member)).collect::<Result<Vec<_>>>()?))
    }

    pub(super) fn equal(&mut self, a: &Value, b: &Value) -> Result<Expr> {
        let pairs = match (a, b, a.shape()) {
            (Value::Int(a), Value::Int(b), _) => return Ok((a == b).into()),
            (Value::String(a), Value::String(b), _) => return Ok((a == b).into()),
            (_, _, Some(_)) => a.members().into_iter().zip(b.members()),
            _ if a.is_varbit() => a.scalars().into_iter().zip(b.scalars()),
            _ => return Ok(self.bits(a)?.equals(self.bits(b)?)),
        };
        let same = all(&pairs.map(|(a, b)| self.equal(&a, &b)).collect::<Result<Vec<_>>>()?);
        if a.shape().and_then(|shape| shape.ty.record_kind()) != Some(RecordKind::Header) {
            return Ok(same);
        }
        let (a, b) = (self.is_valid(a)?, self.is_valid(b)?);
        Ok(Expr::select(a, b.clone() & same, !b))
    }

    /// Zero, with every header invalid.
    pub(super) fn default(&mut self, ty: &Type) -> Result<Value> {
        self.spend(1)?;
        Ok(match (ty, ty.width()) {
            (_, Some(width)) => Value::Bits(Expr::zero(width)),
            (Type::Int, _) => Value::Int(Rc::default()),
            (Type::Record(_) | Type::Array(..) | Type::Tuple(_), _) => {
                let members = ty.members().iter().map(|member| self.default(member)).collect::<Result<_>>()?;
                Value::group(ty.clone(), members, initial_state(ty, false))
            }
            _ => self.allocate(ty, "")?,
        })
    }
}

pub(super) fn initial_state(ty: &Type, valid: bool) -> Option<Expr> {
    match ty.record_kind() {
        Some(RecordKind::Header) => Some(valid.into()),
        _ => ty.is_stack().then(|| Expr::zero(32)),
    }
}

pub(super) fn slice(whole: Expr, low: &Expr, width: u32) -> Expr {
    match low.as_const().and_then(|low| low.to_u64()) {
        Some(low) if low.saturating_add(width.into()) <= whole.width.into() => whole.slice(low as u32, width),
        _ => (whole >> low.clone()).resize(width),
    }
}
