//! Operands and expressions.

use std::rc::Rc;

use millrace_ir::{BinaryOp, Expr, HeaderId, RegisterId, VarId, Varbit};

use super::fault::Result;
use super::instances::{Union, alike, width};
use super::{Loader, Node, typed, value_of};
use crate::lower::{Comparison, Int, Stack, any};

/// The things that an operand may name, each with its condition. An index that is out of range names none of them,
/// so that it reads as zero and a write to it is lost.
pub type Choice<T> = Vec<(Expr, T)>;

pub enum Operand {
    Int(Int),
    Bool(Expr),
    Field(Choice<VarId>),
    Cell(RegisterId, Expr),
    Header(Choice<HeaderId>),
    Union(Choice<Union>),
    Stack(Rc<Stack>),
}

fn only<T>(thing: T) -> Choice<T> {
    vec![(true.into(), thing)]
}

fn map<T, U>(choice: Choice<T>, mut change: impl FnMut(T) -> Result<U>) -> Result<Choice<U>> {
    choice.into_iter().map(|(condition, thing)| Ok((condition, change(thing)?))).collect()
}

fn either<T>(condition: Expr, then: Choice<T>, otherwise: Choice<T>) -> Choice<T> {
    let under = |outer: Expr| move |(inner, thing): (Expr, T)| (outer.clone() & inner, thing);
    then.into_iter().map(under(condition.clone())).chain(otherwise.into_iter().map(under(!condition))).collect()
}

impl<'a> Loader<'a> {
    pub(super) fn operand(&mut self, json: Node<'a>) -> Result<Operand> {
        self.spend(json, 1)?;
        if let Some(op) = json.optional("op") {
            return self.operation(json, op.text()?);
        }
        let (kind, value) = typed(json)?;
        Ok(match kind {
            "expression" => self.operand(value)?,
            "hexstr" => Operand::Int(value.integer()?.into()),
            "bool" => Operand::Bool(value.bool()?.into()),
            "field" => Operand::Field(only(self.instances.field(value, &self.code)?)),
            "header" => Operand::Header(only(self.instances.headers.get(value)?)),
            "header_union" => Operand::Union(only(self.instances.unions.get(value)?)),
            "header_stack" => Operand::Stack(self.instances.stacks.get(value)?),
            "header_union_stack" => Operand::Stack(self.instances.union_stacks.get(value)?.0),
            "local" | "runtime_data" => {
                let (index, count) = (value.u32()?, self.locals.len());
                let fault = || json.fault(format!("there is no parameter {index}: there are {count}"));
                Operand::Int(self.locals.get(index as usize).cloned().ok_or_else(fault)?)
            }
            "stack_field" => {
                let [stack, field] = value.tuple()?;
                let stack = self.instances.stacks.get(stack)?;
                match self.last_field(&stack, 0, field) {
                    // p4c writes the whole of `stack.last` so.
                    Err(_) if field.text()? == "last" => Operand::Header(self.last_header(&stack, 0)),
                    field => field?,
                }
            }
            "union_stack_field" => {
                let [stack, member, field] = value.tuple()?;
                let (stack, members) = self.instances.union_stacks.get(stack)?;
                self.last_field(&stack, members.get(member)?, field)?
            }
            "register" => {
                let [register, index] = value.tuple()?;
                Operand::Cell(self.objects.registers.get(register)?, self.index(index)?)
            }
            "lookahead" => {
                let [offset, bits] = value.tuple()?;
                let faults = self.faults.ok_or_else(|| json.fault("only a parser can look ahead"))?;
                Operand::Int(Int::unsigned(self.code.lookahead(offset.u32()?, width(bits)?, &faults)))
            }
            _ => return Err(json.fault(format!("an operand of type `{kind}` is not supported here"))),
        })
    }

    fn last_field(&mut self, stack: &Stack, member: usize, field: Node<'a>) -> Result<Operand> {
        map(self.last_header(stack, member), |header| self.instances.member(header, field, &self.code))
            .map(Operand::Field)
    }

    fn last_header(&mut self, stack: &Stack, member: usize) -> Choice<HeaderId> {
        let last = self.code.last_index(stack);
        let positions = self.code.positions(last, stack.elements.len()).into_iter();
        positions.map(|(condition, position)| (condition, stack.elements[position][member])).collect()
    }

    fn operation(&mut self, json: Node<'a>, op: &str) -> Result<Operand> {
        let (left, right) = (|| json.get("left"), || json.get("right"));
        Ok(match op {
            "?" => self.ternary(json)?,
            "==" => Operand::Bool(self.equal(json)?),
            "!=" => Operand::Bool(!self.equal(json)?),
            "and" => Operand::Bool(self.condition(left()?)? & self.condition(right()?)?),
            "or" => Operand::Bool(self.condition(left()?)? | self.condition(right()?)?),
            "not" => Operand::Bool(!self.condition(right()?)?),
            "d2b" => Operand::Bool(self.condition(right()?)?),
            "b2d" | "+" if json.optional("left").is_none() => Operand::Int(self.int(right()?)?),
            "-" if json.optional("left").is_none() => Operand::Int(self.int(right()?)?.negate()),
            "~" => Operand::Int(self.int(right()?)?.complement()),
            "valid" | "valid_union" => {
                let members = self.members(right()?)?;
                Operand::Bool(any(&members.into_iter().map(|(c, m)| c & self.code.any_valid(&m)).collect::<Vec<_>>()))
            }
            "two_comp_mod" => Operand::Int(self.int(left()?)?.wrap(self.cast_width(right()?)?, true)),
            "sat_cast" | "usat_cast" => {
                let value = self.int(left()?)?;
                let width = self.cast_width(right()?)?;
                Operand::Int(json.locate(value.saturate(width, op == "sat_cast", &mut self.code))?)
            }
            "last_stack_index" | "size_stack" => {
                let next = self.stack(right()?)?.next;
                let less = Int::from(i64::from(op == "last_stack_index"));
                Operand::Int(Int::unsigned(self.code.read(next)).binary(BinaryOp::Sub, &less))
            }
            "dereference_stack" | "dereference_header_stack" | "dereference_union_stack" => {
                let stack = self.stack(left()?)?;
                let index = self.index(right()?)?;
                let positions = self.code.positions(index, stack.elements.len());
                let unions = map(positions, |position| Ok(Union::from(&stack.elements[position][..])))?;
                if op == "dereference_union_stack" { Operand::Union(unions) } else { nth_member(unions, json, 0)? }
            }
            "access_union_header" => nth_member(self.members(left()?)?, json, right()?.u32()?)?,
            "access_field" => {
                let headers = self.header(left()?)?;
                let position = right()?.u32()?;
                Operand::Field(map(headers, |header| {
                    let header = &self.code.headers[header.index()];
                    let field = header.fields.iter().chain([&header.valid]).nth(position as usize).copied();
                    field.ok_or_else(|| json.fault(format!("`{}` has no field {position}", header.name)))
                })?)
            }
            _ => {
                let unknown = || json.fault(format!("unknown operator `{op}`"));
                let (a, b) = (self.int(left().map_err(|_| unknown())?)?, self.int(right()?)?);
                match Comparison::from_symbol(op) {
                    Some(comparison) => Operand::Bool(json.locate(a.compare(comparison, &b))?),
                    None => Operand::Int(json.locate(a.operate(op, &b, &mut self.code))?),
                }
            }
        })
    }

    fn cast_width(&mut self, json: Node<'a>) -> Result<u32> {
        width(value_of(json, "hexstr")?)
    }

    fn ternary(&mut self, json: Node<'a>) -> Result<Operand> {
        let condition = self.condition(json.get("cond")?)?;
        Ok(match (self.operand(json.get("left")?)?, self.operand(json.get("right")?)?) {
            (Operand::Bool(a), Operand::Bool(b)) => Operand::Bool(Expr::select(condition, a, b)),
            (Operand::Header(a), Operand::Header(b)) => Operand::Header(either(self.code.temporary(condition), a, b)),
            (Operand::Union(a), Operand::Union(b)) => Operand::Union(either(self.code.temporary(condition), a, b)),
            (a, b) => Operand::Int(Int::select(condition, self.number_of(json, a)?, self.number_of(json, b)?)),
        })
    }

    fn equal(&mut self, json: Node<'a>) -> Result<Expr> {
        let (a, b) = match (self.operand(json.get("left")?)?, self.operand(json.get("right")?)?) {
            (a @ (Operand::Header(_) | Operand::Union(_)), b) => (to_members(json, a)?, to_members(json, b)?),
            (a, b) => {
                let (a, b) = (self.number_of(json, a)?, self.number_of(json, b)?);
                return json.locate(a.compare(Comparison::Equal, &b));
            }
        };
        let mut ways = Vec::new();
        for ((a_named, a), (b_named, b)) in a.iter().flat_map(|a| b.iter().map(move |b| (a, b))) {
            self.spend(json, 1)?;
            if alike(a, b, &self.code) {
                let equal: Vec<_> = a.iter().zip(&**b).map(|(&a, &b)| self.code.valid_and_equal(a, b)).collect();
                ways.push(a_named.clone() & b_named.clone() & any(&equal));
            }
        }
        Ok(any(&ways))
    }

    /// The bits that a variable-length field is short of its longest.
    pub(super) fn unused_bits(&self, varbit: Varbit) -> Expr {
        Expr::constant(32, self.code.width(varbit.value).into())
            - (self.code.read(varbit.bytes) << Expr::constant(2, 3))
    }

    /// The bits of a field, and whether they are signed.
    pub(super) fn field_bits(&mut self, fields: Choice<VarId>) -> (Expr, bool) {
        let signed = fields.first().is_some_and(|&(_, var)| self.instances.arithmetic(var).signed);
        let width = fields.iter().map(|&(_, var)| self.code.width(var)).max().unwrap_or(0);
        let read = |(condition, var)| match self.code.varbit(var) {
            Some(varbit) => (condition, self.code.read(var) >> self.unused_bits(varbit)),
            None => (condition, self.code.read(var)),
        };
        let choices = fields.into_iter().map(read).collect();
        (self.code.choose(width, choices), signed)
    }

    pub(super) fn number_of(&mut self, json: Node<'a>, operand: Operand) -> Result<Int> {
        let number = match operand {
            Operand::Int(value) => value,
            Operand::Bool(value) => Int::unsigned(value),
            Operand::Field(fields) => {
                let (bits, signed) = self.field_bits(fields);
                Int::leaf(bits, signed)
            }
            Operand::Cell(register, index) => Int::unsigned(self.code.read_register(register, index)),
            _ => return Err(json.fault("expected a number, found a header, union or stack")),
        };
        self.spend(json, number.words()).map(|()| number)
    }

    pub(super) fn int(&mut self, json: Node<'a>) -> Result<Int> {
        let operand = self.operand(json)?;
        self.number_of(json, operand)
    }

    /// An unsigned index, length or size.
    pub(super) fn index(&mut self, json: Node<'a>) -> Result<Expr> {
        json.locate(self.int(json)?.index())
    }

    pub(super) fn condition(&mut self, json: Node<'a>) -> Result<Expr> {
        json.locate(self.int(json)?.is_nonzero())
    }

    pub(super) fn fields(&mut self, json: Node<'a>) -> Result<Choice<VarId>> {
        match self.operand(json)? {
            Operand::Field(fields) => Ok(fields),
            _ => Err(json.fault("expected a field")),
        }
    }

    pub(super) fn header(&mut self, json: Node<'a>) -> Result<Choice<HeaderId>> {
        match self.operand(json)? {
            Operand::Header(headers) => Ok(headers),
            _ => Err(json.fault("expected a header")),
        }
    }

    /// The members of a union, or a header as its own only member.
    pub(super) fn members(&mut self, json: Node<'a>) -> Result<Choice<Union>> {
        to_members(json, self.operand(json)?)
    }

    pub(super) fn stack(&mut self, json: Node<'a>) -> Result<Rc<Stack>> {
        match self.operand(json)? {
            Operand::Stack(stack) => Ok(stack),
            _ => Err(json.fault("expected a stack")),
        }
    }

    /// Runs `lower` for whichever thing the operand names.
    pub(super) fn for_chosen<T>(
        &mut self,
        json: Node<'a>,
        choice: Choice<T>,
        mut lower: impl FnMut(&mut Self, T) -> Result,
    ) -> Result {
        for (condition, thing) in choice {
            self.spend(json, 1)?;
            let certain = condition.as_const().is_some_and(|known| !known.is_zero());
            let after = (!certain).then(|| self.code.begin_hidden_if(condition));
            lower(self, thing)?;
            if let Some(after) = after {
                self.code.continue_in(after);
            }
        }
        Ok(())
    }
}

fn to_members(json: Node<'_>, operand: Operand) -> Result<Choice<Union>> {
    match operand {
        Operand::Header(headers) => map(headers, |header| Ok(Union::from([header]))),
        Operand::Union(unions) => Ok(unions),
        _ => Err(json.fault("expected a header or a header union")),
    }
}

fn nth_member(unions: Choice<Union>, json: Node<'_>, position: u32) -> Result<Operand> {
    let fault = || json.fault(format!("the union has no member {position}"));
    map(unions, |union| union.get(position as usize).copied().ok_or_else(fault)).map(Operand::Header)
}
