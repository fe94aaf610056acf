//! Parser states, `select` and reading the packet.

use millrace_ir::schema::{Key, MatchKind};
use millrace_ir::{Bits, BlockId, Expr as Ir, Mark, Statement, ValueSetId, VarId};

use super::flow::Label;
use super::schema::name_clash;
use super::value::Value;
use super::{Elaborator, Result};
use crate::diagnostics::Diagnostic;
use crate::lower::{Case, Faults, all, concat};
use crate::p4_16::ast::Binary;
use crate::p4_16::tree::{Call, Expr, ExprKind, Keyset, Next, Ref, State, ValueSet};
use crate::p4_16::types::{Field, Type};

/// Where the parser stage that is being written goes when it fails.
#[derive(Clone, Copy)]
pub(super) struct Parsing {
    pub faults: Faults,
    pub no_match: BlockId,
    pub reject: BlockId,
    pub error: VarId,
}

impl Elaborator<'_> {
    /// Begins a parser stage that ends at `end`, with its error in `error`.
    pub(super) fn begin_parsing(&mut self, error: VarId, end: BlockId) {
        let reject = self.code.block();
        let here = self.code.current();
        self.code.source = None;
        self.code.begin_state(reject, "reject");
        self.code.jump(end);
        let program = self.program;
        let code =
            |name: &str| Bits::new(32, program.errors.iter().position(|error| &**error == name).unwrap_or(0) as u64);
        // `NoError` is not the first if the program declares errors before it includes `core.p4`.
        self.code.variables[error.index()].initial = code("NoError").resize(self.code.width(error));
        let mut fault = |name: &str| self.code.error_block(name, error, code(name).into(), reject);
        self.parsing = Some(Parsing { no_match: fault("NoMatch"), faults: Faults::new(fault), reject, error });
        if let Some(here) = here {
            self.code.switch_to(here);
        }
    }

    fn parsing(&self) -> Result<Parsing> {
        self.parsing.map_or_else(|| self.fail("only the parser can do this"), Ok)
    }

    pub(super) fn faults(&self) -> Result<Faults> {
        Ok(self.parsing()?.faults)
    }

    /// Writes the states that `start` leads to, and goes on where they accept.
    pub(super) fn states(&mut self, states: &[State]) -> Result {
        self.spend(states.len())?;
        let (accept, start) = (self.label(), self.code.block());
        if self.code.current().is_none() {
            return Ok(());
        }
        self.code.jump(start);
        let mut walk = Walk { blocks: vec![None; states.len()], pending: vec![(0, start)], accept };
        walk.blocks[0] = Some(start);
        while let Some((index, block)) = walk.pending.pop() {
            let state = &states[index];
            self.locate(state.name.span);
            self.code.begin_state(block, &state.name.name);
            self.statements(&state.statements)?;
            self.locate(state.span);
            self.nested(state.span, |this| this.transition(state, &mut walk))?;
        }
        self.resume(accept);
        Ok(())
    }

    fn transition(&mut self, state: &State, walk: &mut Walk) -> Result {
        let values = self.values(state.keys.iter())?;
        let keys = values.iter().map(|key| self.pack(key)).collect::<Result<Vec<_>>>()?;
        let keys: Vec<_> = keys.into_iter().map(|key| self.code.shared(key)).collect();
        if self.code.current().is_none() {
            return Ok(());
        }
        let (mut cases, mut otherwise) = (Vec::new(), self.parsing()?.no_match);
        for (sets, next) in &state.cases {
            let case = self.case(sets, &keys, state)?;
            let holds = match &case {
                Case::Masked { mask, .. } if mask.is_zero() => Some(true),
                Case::Masked { value, mask } => concat(&keys).as_const().map(|key| key.and(mask) == value.and(mask)),
                _ => None,
            };
            match holds {
                Some(false) => {}
                None => cases.push((case, self.target(*next, walk)?)),
                Some(true) => {
                    otherwise = self.target(*next, walk)?;
                    break;
                }
            }
        }
        self.code.select(concat(&keys), cases, otherwise);
        Ok(())
    }

    fn target(&mut self, next: Next, walk: &mut Walk) -> Result<BlockId> {
        Ok(match next {
            Next::Reject => self.parsing()?.reject,
            Next::Accept => {
                self.reached.insert(walk.accept.block);
                walk.accept.block
            }
            Next::State(index) => *walk.blocks[index].get_or_insert_with(|| {
                let block = self.code.block();
                walk.pending.push((index, block));
                block
            }),
        })
    }

    fn case(&mut self, sets: &[Keyset], keys: &[Ir], state: &State) -> Result<Case> {
        self.spend(1 + keys.len())?;
        match sets {
            [Keyset::Any] => return Ok(Case::Masked { value: Bits::zero(0), mask: Bits::zero(0) }),
            [Keyset::Set(set)] => return Ok(Case::InSet { set: self.declare_value_set(set)?, mask: None }),
            _ => {}
        }
        let mut value = Bits::zero(0);
        let mut mask = Bits::zero(0);
        let mut conditions = Vec::new();
        for ((set, key), written) in sets.iter().zip(keys).zip(&state.keys) {
            let (part, part_mask) = match set {
                Keyset::Value(value) if value.known => (self.constant(value)?, Bits::ones(key.width)),
                Keyset::Mask(value, mask) => (self.constant(value)?, self.constant(mask)?),
                _ => {
                    conditions.extend(self.in_keyset(set, key, written.ty.is_signed())?);
                    (Bits::zero(key.width), Bits::zero(key.width))
                }
            };
            (value, mask) = (value.concat(&part), mask.concat(&part_mask));
        }
        if conditions.is_empty() {
            return Ok(Case::Masked { value, mask });
        }
        if !mask.is_zero() {
            conditions.push((concat(keys) & mask.clone().into()).equals(value.and(&mask).into()));
        }
        Ok(Case::When(all(&conditions)))
    }

    /// The condition on which `key` is in a set that no constant value and mask describe.
    fn in_keyset(&mut self, set: &Keyset, key: &Ir, signed: bool) -> Result<Option<Ir>> {
        Ok(Some(match set {
            Keyset::Any | Keyset::Mask(..) => return Ok(None),
            Keyset::Value(value) if value.has_effects => {
                return Err(Diagnostic::unsupported(value.span, "a call in a case of a `select`"));
            }
            Keyset::Value(value) => {
                let value = self.value(value)?;
                self.pack(&value)?.equals(key.clone())
            }
            Keyset::Range(low, high) => {
                let (low, high) = (self.scalar(low)?, self.scalar(high)?);
                self.arithmetic(Binary::GreaterEqual, key.clone(), low, signed)
                    & self.arithmetic(Binary::LessEqual, key.clone(), high, signed)
            }
            Keyset::Set(set) => {
                let set = self.declare_value_set(set)?;
                self.code.in_value_set(set, key, None)
            }
        }))
    }

    fn declare_value_set(&mut self, set: &Ref<ValueSet>) -> Result<ValueSetId> {
        let name = self.qualified(&set.name.name, &set.annotations);
        match self.value_sets.get(&name) {
            Some((known, id)) if known == set => return Ok(*id),
            Some((other, _)) => return Err(name_clash(&name, set.name.span, other.name.span)),
            None => {}
        }
        let mut keys = Vec::new();
        let element = self.concrete(&set.element)?;
        self.value_set_keys(&element, String::new(), None, &mut keys)?;
        let info = self.info(name.clone(), &set.annotations, set.name.span);
        let size = self.natural(&set.size)?;
        let id = self.code.declare_value_set(info, keys, size);
        self.value_sets.insert(name, (set.clone(), id));
        Ok(id)
    }

    fn value_set_keys(&mut self, ty: &Type, name: String, field: Option<&Field>, keys: &mut Vec<Key>) -> Result {
        if ty.is_scalar() {
            let annotations = field.map(|field| field.annotations.clone()).unwrap_or_default();
            let kind = annotations.string("match").map_or(Ok(MatchKind::Exact), |kind| self.match_kind(kind))?;
            keys.push(Key { field: self.field(name.clone(), &annotations, ty)?, kind, mask: None });
        }
        for (position, member) in ty.members().iter().enumerate() {
            let field = if let Type::Record(record) = ty { record.fields.get(position) } else { None };
            let own = field.map_or(format!("f{position}"), |field| field.name.name.to_string());
            self.value_set_keys(member, if name.is_empty() { own } else { format!("{name}.{own}") }, field, keys)?;
        }
        Ok(())
    }

    pub(super) fn verify(&mut self, condition: &Value, error: &Value) -> Result {
        let parsing = self.parsing()?;
        let condition = self.bits(condition)?;
        let error = self.bits(error)?;
        let name = error.as_const().and_then(|code| self.program.errors.get(code.limb(0) as usize));
        self.when(!condition, |this| {
            this.code.push(Statement::Mark(Mark::ParserError(name.map_or("error", |name| name).into())));
            this.code.assign(parsing.error, error.clone());
            this.jump(Label { block: parsing.reject, atomic: false });
            Ok(())
        })
    }

    /// `stack.next` or, one `back`, `stack.last`.
    pub(super) fn stack_end(&mut self, stack: &Expr, back: u64, ty: &Type) -> Result<Value> {
        let (stack, faults) = (self.value(stack)?, self.faults()?);
        let index = self.bits(&stack.state())? - Ir::constant(32, back);
        let size = Ir::constant(32, stack.shape().map_or(0, |shape| shape.members.len() as u64));
        self.code.hidden_jump_if(!index.clone().less(size), faults.stack_out_of_bounds);
        self.element(&stack, index, ty)
    }

    pub(super) fn extract(&mut self, call: &Call) -> Result {
        let (Some(target), faults) = (call.argument(0), self.faults()?) else {
            return self.fail("`extract` needs a header");
        };
        let (next, member) = match &*target.kind {
            ExprKind::Field(union, member) => (&*union.kind, *member),
            other => (other, 0),
        };
        let place = match next {
            ExprKind::Next(stack) => self.value(stack)?,
            ExprKind::DontCare => self.concrete(&target.ty).and_then(|ty| self.allocate(&ty, ""))?,
            _ => self.value(target)?,
        };
        self.require_whole_bytes(&target.ty)?;
        let bits = call.argument(1).map(|bits| self.scalar(bits)).transpose()?;
        if matches!(next, ExprKind::Next(_)) {
            return self.at_stack(&place, |this, stack| this.code.extract_next(stack, member, bits.clone(), &faults));
        }
        if place.shape().is_none_or(|shape| shape.state.is_none() || shape.ty.is_stack()) {
            return self.fail("`extract` needs a header");
        }
        self.at_header(&place, |this, header| this.code.extract(header, bits.clone(), &faults))
    }
}

/// The states of one application of a parser.
struct Walk {
    /// For each state that something leads to.
    blocks: Vec<Option<BlockId>>,
    /// The states that have a block but no code yet.
    pending: Vec<(usize, BlockId)>,
    accept: Label,
}
