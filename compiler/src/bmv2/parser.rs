//! Parsers and their value sets.

use millrace_ir::limits::MAX_WIDTH;
use millrace_ir::{Bits, BlockId, Expr, HeaderId, Statement, VarId};
use num_bigint::BigInt;

use super::actions::updates_registers;
use super::expressions::Operand;
use super::fault::Result;
use super::instances::width;
use super::json::Value;
use super::names::Names;
use super::{Loader, Node, parameters, typed};
use crate::lower::{Case, Faults, Int, concat, to_bits, unnamed_key};

/// The size of a value set that states none.
const DEFAULT_SET_SIZE: u32 = 1024;

/// Those that the file does not list are numbered after its own, in this order.
const CORE_ERRORS: [&str; 7] = [
    "NoError",
    "PacketTooShort",
    "NoMatch",
    "StackOutOfBounds",
    "HeaderTooShort",
    "ParserTimeout",
    "ParserInvalidArgument",
];

/// Where a parser leaves its error, and where it goes then.
struct Rejection<'a> {
    errors: Vec<(&'a str, u64)>,
    error: VarId,
    block: BlockId,
}

impl Rejection<'_> {
    fn code(&self, name: &str) -> Expr {
        Expr::constant(32, self.errors.iter().find(|error| error.0 == name).map_or(0, |error| error.1))
    }
}

/// Removes the padding that makes each field of a transition's value whole bytes.
fn unpad(padded: &BigInt, widths: &[u32]) -> Bits {
    let mut low = 0;
    let field = |&width: &u32| {
        let field = Expr::from(to_bits(&(padded >> low), width));
        low += width.next_multiple_of(8);
        field
    };
    let mut fields: Vec<_> = widths.iter().rev().map(field).collect();
    fields.reverse();
    concat(&fields).as_const().cloned().unwrap_or_else(|| Bits::zero(0))
}

impl<'a> Loader<'a> {
    pub(super) fn declare_value_set(&mut self, json: Node<'a>) -> Result {
        let size = json.optional("max_size").map_or(Ok(DEFAULT_SET_SIZE), |size| size.u32())?;
        let info = self.info(json)?;
        let key = unnamed_key(width(json.get("compressed_bitwidth")?)?);
        self.objects.value_sets.insert(json.get("name")?, self.code.declare_value_set(info, vec![key], size))
    }

    fn errors(&self) -> Result<Vec<(&'a str, u64)>> {
        let error = |json: Node<'a>| json.tuple().and_then(|[name, code]| Ok((name.name()?, code.u32()?.into())));
        let mut errors: Vec<_> = self.root.list("errors")?.iter().map(error).collect::<Result<_>>()?;
        let next = errors.iter().map(|error| error.1 + 1).max().unwrap_or(0);
        let missing: Vec<_> = CORE_ERRORS.into_iter().filter(|&core| errors.iter().all(|e| e.0 != core)).collect();
        errors.extend(missing.into_iter().zip(next..));
        Ok(errors)
    }

    /// Lowers a parser into `entry`, and goes on where it ends, with or without an `error`.
    pub(super) fn parser(&mut self, json: Node<'a>, entry: BlockId, error: Option<VarId>) -> Result {
        let (accept, reject, end) = (self.code.block(), self.code.block(), self.code.block());
        let error = error.unwrap_or_else(|| self.code.variable("", 32));
        let rejection = Rejection { errors: self.errors()?, error, block: reject };
        self.code.source = None;
        self.faults = Some(Faults::new(|name| self.code.error_block(name, error, rejection.code(name), reject)));
        let mut states = Names::new("parser state");
        for state in json.list("parse_states")? {
            states.insert(state.get("name")?, self.code.block())?;
            self.spend(state, 1)?;
        }
        let next = |name: Option<Node<'a>>| name.map_or(Ok(accept), |name| states.get(name));
        self.code.switch_to(entry);
        self.code.jump(next(json.optional("init_state"))?);
        for state in json.list("parse_states")? {
            let name = state.get("name")?;
            let operations = state.list("parser_ops")?;
            self.enter(state);
            self.code.begin_state(states.get(name)?, name.name()?);
            let atomic = updates_registers(operations);
            self.code.push_if(atomic, Statement::BeginAtomic);
            operations.iter().try_for_each(|operation| self.parser_operation(operation, &rejection))?;
            self.code.push_if(atomic, Statement::EndAtomic);
            self.enter(state);
            self.transition(state, &next)?;
        }
        self.faults = None;
        self.code.source = None;
        self.code.begin_state(reject, "reject");
        self.code.jump(end);
        self.code.begin_state(accept, "accept");
        self.code.assign(error, rejection.code("NoError"));
        self.code.continue_in(end);
        Ok(())
    }

    fn parser_operation(&mut self, json: Node<'a>, rejection: &Rejection<'a>) -> Result {
        let Some(faults) = self.faults else { return Ok(()) };
        self.spend(json, 1)?;
        self.enter(json);
        match json.get("op")?.text()? {
            "extract" => self.extract(&parameters::<1>(json)?[0], None, &faults)?,
            "extract_VL" => parameters(json).and_then(|[target, bits]| self.extract(target, Some(bits), &faults))?,
            "set" => parameters(json).and_then(|[to, from]| self.assign(to, from))?,
            "verify" => parameters(json).and_then(|[holds, error]| self.verify(holds, error, rejection))?,
            "shift" => {
                let bytes = parameters::<1>(json)?[0].u32()?;
                self.code.advance(Expr::constant(64, u64::from(bytes) * 8), &faults);
            }
            "advance" => {
                let bits = self.index(&parameters::<1>(json)?[0])?;
                self.code.advance(bits, &faults);
            }
            "primitive" => {
                let [call] = parameters(json)?;
                self.enter(call);
                self.primitive(call)?;
            }
            op => return Err(json.fault(format!("unknown parser operation `{op}`"))),
        }
        Ok(())
    }

    fn verify(&mut self, holds: Node<'a>, error: Node<'a>, rejection: &Rejection<'a>) -> Result {
        let holds = self.condition(holds)?;
        let code = if matches!(error.value, Value::Number(_)) { error.integer()?.into() } else { self.int(error)? };
        self.spend(error, rejection.errors.len() / 64)?;
        let known = rejection.errors.iter().find(|error| code.as_constant() == Some(&error.1.into()));
        let name = known.map_or("a computed error", |error| error.0);
        let failed = self.code.error_block(name, rejection.error, code.bits(32), rejection.block);
        self.code.jump_if(!holds, failed);
        Ok(())
    }

    fn extract(&mut self, target: Node<'a>, bits: Option<Node<'a>>, faults: &Faults) -> Result {
        let (stack, member) = match typed(target)? {
            ("regular", name) => {
                let header = self.instances.headers.get(name)?;
                let bits = self.varbit_length(target, header, bits, faults)?;
                self.code.extract(header, bits, faults);
                return Ok(());
            }
            ("stack", name) => (self.instances.stacks.get(name)?, 0),
            ("union_stack", pair) => {
                let [name, member] = pair.tuple()?;
                let (stack, members) = self.instances.union_stacks.get(name)?;
                (stack, members.get(member)?)
            }
            (kind, _) => return Err(target.fault(format!("cannot extract into an operand of type `{kind}`"))),
        };
        let first = stack.elements.first().map(|element| self.varbit_length(target, element[member], bits, faults));
        self.code.extract_next(&stack, member, first.transpose()?.flatten(), faults);
        self.spend(target, stack.elements.len())
    }

    /// The bits of a header's variable-length field: those given, or those of its type's `length_exp`.
    fn varbit_length(
        &mut self,
        target: Node<'a>,
        header: HeaderId,
        given: Option<Node<'a>>,
        faults: &Faults,
    ) -> Result<Option<Expr>> {
        match (self.code.headers[header.index()].varbit, given) {
            (None, None) => Ok(None),
            (None, Some(_)) => Err(target.fault("`extract_VL` needs a header with a variable-length field")),
            (Some(_), Some(given)) => self.index(given).map(Some),
            (Some(_), None) => {
                let fault = || target.fault("a variable-length header needs `extract_VL` or a `length_exp`");
                let length = self.instances.length(header).ok_or_else(fault)?;
                self.locals = self.code.peek_leading_fields(header, faults).into_iter().map(Int::unsigned).collect();
                let bits = self.index(length)?;
                self.locals.clear();
                Ok(Some(bits))
            }
        }
    }

    fn key_part(&mut self, json: Node<'a>) -> Result<Expr> {
        match self.operand(json)? {
            Operand::Field(fields) => Ok(self.field_bits(fields).0),
            Operand::Int(value) if json.has("type", "lookahead") => {
                Ok(value.bits(json.get("value")?.tuple::<2>()?[1].u32()?))
            }
            _ => Err(json.fault("a transition key is made of fields and lookaheads")),
        }
    }

    fn transition(&mut self, state: Node<'a>, next: &impl Fn(Option<Node<'a>>) -> Result<BlockId>) -> Result {
        let parts = state.list("transition_key")?.iter().map(|json| self.key_part(json)).collect::<Result<Vec<_>>>()?;
        let key = concat(&parts);
        let widths = parts.iter().map(|part| part.width).collect::<Vec<_>>();
        if key.width > MAX_WIDTH {
            return Err(state.fault(format!("the transition key is wider than the limit of {MAX_WIDTH} bits")));
        }
        let (mut cases, mut otherwise) = (Vec::new(), next(None)?);
        for json in state.list("transitions")? {
            self.spend(json, widths.len() * (1 + key.width as usize / 64))?;
            let target = next(json.optional("next_state"))?;
            if json.has("type", "default") || (json.has("value", "default") && !json.has("type", "parse_vset")) {
                otherwise = target;
            } else if !parts.is_empty() {
                cases.push((self.case(json, &widths, key.width)?, target));
            }
        }
        self.code.select(key, cases, otherwise);
        Ok(())
    }

    fn case(&mut self, json: Node<'a>, widths: &[u32], total: u32) -> Result<Case> {
        let padded_bits: u64 = widths.iter().map(|&width| u64::from(width.next_multiple_of(8))).sum();
        let read = |json: Node<'a>| match json.integer()? {
            value if value.bits() <= padded_bits => Ok(unpad(&value, widths)),
            _ => Err(json.fault(format!("this value is wider than the key, which has {total} bits"))),
        };
        let value = json.get("value")?;
        let mask = json.optional("mask").map(read).transpose()?;
        match json.optional("type").map_or(Ok("hexstr"), |kind| kind.text())? {
            "hexstr" => Ok(Case::Masked { value: read(value)?, mask: mask.unwrap_or_else(|| Bits::ones(total)) }),
            "parse_vset" => {
                let set = self.objects.value_sets.get(value)?;
                let declared: u32 = self.code.value_set_widths(set).iter().sum();
                if declared != total {
                    return Err(value.fault(format!("the value set has {declared} bits, but the key has {total}")));
                }
                // The file gives only the total width, so the set has the fields of the key that uses it.
                let keys = &mut self.code.schema.value_sets[set.index()].keys;
                if keys.len() == 1 {
                    *keys = widths.iter().map(|&width| unnamed_key(width)).collect();
                }
                Ok(Case::InSet { set, mask })
            }
            kind => Err(json.fault(format!("unknown transition type `{kind}`"))),
        }
    }
}
