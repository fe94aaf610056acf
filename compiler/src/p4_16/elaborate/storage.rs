//! Variables for values of any type, and writing to them.

use std::rc::Rc;

use millrace_ir::{Bits, Expr, Header, HeaderId, VarId, Varbit};

use super::value::{Group, Stored, Value};
use super::{Elaborator, Result};
use crate::lower::Stack;
use crate::p4_16::ast::RecordKind;
use crate::p4_16::types::Type;

impl Elaborator<'_> {
    /// New variables, which traces show under `name` unless it is empty.
    pub(super) fn allocate(&mut self, ty: &Type, name: &str) -> Result<Value> {
        self.spend(1 + name.len() / 16 + ty.width().unwrap_or(0) as usize / 64)?;
        match (ty, ty.width()) {
            (_, Some(width)) => Ok(Value::Var(self.code.variable(name, width))),
            (Type::Varbit(width), _) => {
                // Only whole bytes can be extracted.
                let value = self.code.variable(name, width / 8 * 8);
                Ok(Value::Varbit(Varbit { value, bytes: self.code.variable("", 32) }))
            }
            (Type::Record(_) | Type::Array(..) | Type::Tuple(_), _) => self.allocate_group(ty, name),
            (Type::Void, _) => Ok(Value::Nothing),
            (Type::DontCare, _) => self.fail("a type here cannot be inferred; give the type arguments"),
            _ => self.unsupported(format!("a variable of type `{ty}`")),
        }
    }

    fn allocate_group(&mut self, ty: &Type, name: &str) -> Result<Value> {
        let first = self.code.variables.len() as u32;
        let part_name = |position: usize| match ty {
            _ if name.is_empty() => String::new(),
            Type::Record(record) => {
                format!("{name}.{}", record.fields.get(position).map_or("$valid", |f| &f.name.name))
            }
            _ => format!("{name}[{position}]"),
        };
        let members = ty.members().into_iter().enumerate().map(|(at, member)| self.allocate(&member, &part_name(at)));
        let members = members.collect::<Result<Vec<_>>>()?;
        let headers = |value: &Value| {
            value.header().map_or_else(|| value.members().iter().flat_map(Value::header).collect(), |id| vec![id])
        };
        let (mut header, mut stack, mut state) = (None, None, None);
        match ty.record_kind() {
            Some(RecordKind::Header) => {
                let valid = self.code.variable(part_name(members.len()), 1);
                header = Some(self.adopt_header(name, valid, &members));
                state = Some(valid);
            }
            Some(RecordKind::Union) => self.code.declare_union(&members.iter().flat_map(headers).collect::<Vec<_>>()),
            _ if ty.is_stack() => {
                let declared = self.code.declare_stack(members.iter().map(headers).collect());
                state = Some(declared.next);
                stack = Some(declared);
            }
            _ => {}
        }
        let stored = Some(Stored { variables: first..self.code.variables.len() as u32, header, stack });
        Ok(Value::Group(Rc::new(Group { ty: ty.clone(), members, state: state.map(Value::Var), stored })))
    }

    fn adopt_header(&mut self, name: &str, valid: VarId, members: &[Value]) -> HeaderId {
        let mut header = Header { name: name.into(), valid, fields: Vec::new(), varbit: None };
        for leaf in members.iter().flat_map(Value::leaves) {
            header.fields.extend(leaf.variables().map(|variables| VarId(variables.start)));
            if let Value::Varbit(varbit) = leaf {
                header.varbit = Some(varbit);
            }
        }
        self.code.adopt_header(header)
    }

    /// Variables that start as zero here, so that nothing has to keep what they held before.
    pub(super) fn local(&mut self, ty: &Type, name: &str) -> Result<Value> {
        let place = self.allocate(ty, name)?;
        for var in place.variables().into_iter().flatten().map(VarId) {
            self.code.assign(var, Expr::zero(1));
        }
        if let Value::Varbit(varbit) = place {
            self.code.assign(varbit.bytes, Expr::zero(1));
        }
        Ok(place)
    }

    /// Does something to whichever place a value stands for at run time.
    pub(super) fn at_place(&mut self, place: &Value, action: &mut dyn FnMut(&mut Self, &Value) -> Result) -> Result {
        let Value::Choice(choices) = place else { return action(self, place) };
        choices
            .iter()
            .try_for_each(|(condition, choice)| self.when(condition.clone(), |this| this.at_place(choice, action)))
    }

    pub(super) fn at_header(&mut self, place: &Value, mut action: impl FnMut(&mut Self, HeaderId)) -> Result {
        self.at_place(place, &mut |this, place| {
            if let Some(header) = place.header() {
                action(this, header);
            }
            this.spend(0)
        })
    }

    /// Checks that headers of this type can be extracted and emitted.
    pub(super) fn require_whole_bytes(&self, ty: &Type) -> Result {
        match ty.size_in_bits(false) {
            Some(bits) if !bits.is_multiple_of(8) => {
                self.unsupported(format!("a header of {bits} bits on the wire, which is not a whole number of bytes,"))
            }
            _ => Ok(()),
        }
    }

    pub(super) fn at_stack(&mut self, place: &Value, mut action: impl FnMut(&mut Self, &Stack)) -> Result {
        self.at_place(place, &mut |this, place| {
            if let Some(stack) = place.stored().and_then(|stored| stored.stack.as_ref()) {
                action(this, stack);
            }
            this.spend(0)
        })
    }

    /// `value` must not read what it overwrites, unless it is a scalar or lies in variables of its own.
    pub(super) fn assign(&mut self, place: &Value, value: &Value) -> Result {
        self.spend(1)?;
        match place {
            Value::Var(var) => {
                let bits = self.bits(value)?;
                self.code.assign(*var, bits);
                Ok(())
            }
            Value::Varbit(_) => self.assign_each(&place.scalars(), &value.scalars()),
            Value::Slice(whole, low, _) => {
                let (old, part) = (self.bits(whole)?, self.bits(value)?);
                let old = self.code.shared(old);
                self.assign(whole, &Value::Bits(splice(old, low, part)))
            }
            Value::Choice(_) => {
                let value = if value.variables().is_some() { value.clone() } else { self.freeze(value.clone())? };
                self.at_place(place, &mut |this, place| this.assign(place, &value))
            }
            Value::Group(group) => self.assign_group(place, group, value),
            _ => Ok(()),
        }
    }

    fn assign_each(&mut self, places: &[Value], values: &[Value]) -> Result {
        places.iter().zip(values).try_for_each(|(place, value)| self.assign(place, value))
    }

    fn assign_group(&mut self, place: &Value, group: &Group, value: &Value) -> Result {
        let Some(header) = place.header() else {
            self.assign_each(&group.members, &value.members())?;
            return self.assign(&place.state(), &value.state());
        };
        let valid = self.is_valid(value)?;
        // As on BMv2, a literal changes the packet's length like `setValid` or `setInvalid`, and a copy does not.
        let is_literal = valid.as_const().is_some();
        self.either(valid, false, |this, valid| {
            match (valid, is_literal) {
                (true, true) => this.code.set_valid(header),
                (true, false) => this.code.mark_valid(header),
                (false, true) => this.code.set_invalid(header),
                (false, false) => this.code.mark_invalid(header),
            }
            if valid { this.assign_each(&group.members, &value.members()) } else { Ok(()) }
        })
    }

    /// What an `out` parameter starts as: headers are invalid and stacks are empty.
    pub(super) fn invalidate(&mut self, place: &Value) -> Result {
        self.spend(1)?;
        if let Some(state) = place.state().var() {
            self.code.assign(state, Expr::zero(1));
        }
        if place.header().is_some() {
            return Ok(());
        }
        place.members().iter().try_for_each(|member| self.invalidate(member))
    }

    /// Assigns a number to a scalar of any width.
    pub(super) fn assign_number(&mut self, place: &Value, number: Expr) -> Result {
        self.assign_number_if(true.into(), place, number)
    }

    /// [`Elaborator::assign_number`] if `condition` holds, without a branch.
    pub(super) fn assign_number_if(&mut self, condition: Expr, place: &Value, number: Expr) -> Result {
        if matches!(place, Value::Nothing) {
            return Ok(());
        }
        let old = self.bits(place)?;
        self.assign(place, &Value::Bits(Expr::select(condition, number.resize(old.width), old)))
    }
}

/// `old` with `part` in place of the bits from `low` upwards.
fn splice(old: Expr, low: &Expr, part: Expr) -> Expr {
    match low.as_const().and_then(Bits::to_u64) {
        Some(low) if low.saturating_add(part.width.into()) <= old.width.into() => old.with_slice(low as u32, part),
        _ => {
            let placed = |bits: Expr| bits.resize(old.width) << low.clone();
            (old.clone() & !placed(Bits::ones(part.width).into())) | placed(part)
        }
    }
}
