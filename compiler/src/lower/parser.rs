//! Reading the packet, parser errors and `select`.

use millrace_ir::{Bits, BlockId, Expr, HeaderId, Mark, Read, Statement, Terminator, ValueSetId, VarId};

use super::{Code, Stack, number, split};

/// Where the parser goes on each of the errors that reading can raise.
#[derive(Clone, Copy, Debug)]
pub struct Faults {
    pub packet_too_short: BlockId,
    pub stack_out_of_bounds: BlockId,
    pub header_too_short: BlockId,
    pub invalid_argument: BlockId,
}

impl Faults {
    /// Asks `block` for the block of each error, by its name in `core.p4`.
    pub fn new(mut block: impl FnMut(&'static str) -> BlockId) -> Self {
        Self {
            packet_too_short: block("PacketTooShort"),
            stack_out_of_bounds: block("StackOutOfBounds"),
            header_too_short: block("HeaderTooShort"),
            invalid_argument: block("ParserInvalidArgument"),
        }
    }
}

/// What one case of a `select` asks of the key.
#[derive(Clone, Debug)]
pub enum Case {
    /// Both are as wide as the key.
    Masked { value: Bits, mask: Bits },
    /// The key is cut into the set's fields. A mask is as wide as the key.
    InSet { set: ValueSetId, mask: Option<Bits> },
    /// Any other condition.
    When(Expr),
}

impl Code {
    /// A new block that shows the error in traces, assigns `code` to `error` and goes on to `then`.
    pub fn error_block(&mut self, name: &str, error: VarId, code: Expr, then: BlockId) -> BlockId {
        let (block, source) = (self.block(), self.source);
        let value = code.resize(self.width(error));
        let statements = [Statement::Mark(Mark::ParserError(name.into())), Statement::Assign(error, value)];
        self.blocks[block.index()].statements.extend(statements.map(|statement| (statement, source)));
        self.blocks[block.index()].terminator = Terminator::Jump(then);
        block
    }

    /// Goes on in `block`, which begins the state of this name.
    pub fn begin_state(&mut self, block: BlockId, name: &str) {
        self.switch_to(block);
        self.push(Statement::Mark(Mark::State(name.into())));
    }

    fn read_packet(&mut self, read: Read, faults: &Faults) {
        let then = self.block();
        self.terminate(Terminator::Read { read, then, too_short: faults.packet_too_short });
        self.switch_to(then);
    }

    /// The bytes in an unsigned number of bits, which must make whole bytes.
    fn whole_bytes(&mut self, bits: Expr, faults: &Faults) -> Expr {
        let width = bits.width.max(4);
        let bits = self.shared(bits).resize(width);
        self.hidden_jump_if(bits.clone().slice(0, 3).is_nonzero(), faults.invalid_argument);
        bits.slice(3, width - 3).saturate(32)
    }

    /// `bits` is the unsigned length of the variable-length field, if the header has one.
    pub fn extract(&mut self, header: HeaderId, bits: Option<Expr>, faults: &Faults) {
        let mut varbit_bytes = Expr::zero(32);
        if let Some((varbit, bits)) = self.headers[header.index()].varbit.zip(bits) {
            let bytes = self.whole_bytes(bits, faults);
            varbit_bytes = self.temporary(bytes);
            let longest = Expr::constant(32, (self.width(varbit.value) / 8).into());
            // A packet that is too short is reported first.
            let fits = self.begin_hidden_if(longest.less(varbit_bytes.clone()));
            let needed = varbit_bytes.clone().resize(64) + Expr::constant(64, self.fixed_bytes(header));
            self.read_packet(Read::Require(needed), faults);
            self.jump(faults.header_too_short);
            self.switch_to(fits);
        }
        self.read_packet(Read::Extract { header, varbit_bytes }, faults);
        self.invalidate_rivals(header);
    }

    /// Extracts `stack.next`, or that `member` of it in a stack of unions.
    pub fn extract_next(&mut self, stack: &Stack, member: usize, bits: Option<Expr>, faults: &Faults) {
        let bits = bits.map(|bits| self.shared(bits));
        let (next, after) = (self.read(stack.next), self.block());
        let blocks = self.switch_on_index(next, stack.elements.len(), faults.stack_out_of_bounds);
        for ((block, element), next) in blocks.into_iter().zip(&stack.elements).zip(1..) {
            self.switch_to(block);
            self.extract(element[member], bits.clone(), faults);
            self.assign(stack.next, Expr::constant(32, next));
            self.jump(after);
        }
        self.switch_to(after);
    }

    /// `width` bits from `offset` bits ahead.
    pub fn lookahead(&mut self, offset: u32, width: u32, faults: &Faults) -> Expr {
        let into = self.variable("", width);
        self.read_packet(Read::Lookahead { offset, into }, faults);
        self.read(into)
    }

    /// The values that the fields before a header's variable-length field would have if it were extracted now.
    pub fn peek_leading_fields(&mut self, header: HeaderId, faults: &Faults) -> Vec<Expr> {
        let leading = self.headers[header.index()].fields.iter().take_while(|&&field| self.varbit(field).is_none());
        let widths: Vec<_> = leading.map(|&field| self.width(field)).collect();
        let total = widths.iter().fold(0_u32, |total, &width| total.saturating_add(width));
        split(&self.lookahead(0, total, faults), widths)
    }

    /// Moves past an unsigned number of bits.
    pub fn advance(&mut self, bits: Expr, faults: &Faults) {
        let bytes = self.whole_bytes(bits, faults);
        self.read_packet(Read::Advance(number(bytes)), faults);
    }

    /// Ends the block with a jump to the first case that matches. Neighbouring exact cases become one `Switch`.
    pub fn select(&mut self, key: Expr, cases: Vec<(Case, BlockId)>, otherwise: BlockId) {
        let key = self.shared(key);
        self.work += cases.len() as u64 * u64::from(key.width / 64 + 1);
        let exact = |(case, target): &(Case, BlockId)| match case {
            Case::Masked { value, mask } if mask.is_ones() && key.width <= 64 => Some((value.limb(0), *target)),
            _ => None,
        };
        for run in cases.chunk_by(|a, b| exact(a).is_some() && exact(b).is_some()) {
            if let [(case, target)] = run {
                let matches = self.case_matches(&key, case);
                self.hidden_jump_if(matches, *target);
            } else {
                let cases = run.iter().filter_map(exact).collect();
                let otherwise = self.block();
                self.terminate(Terminator::Switch { value: key.clone(), cases, otherwise });
                self.switch_to(otherwise);
            }
        }
        self.jump(otherwise);
    }

    fn case_matches(&mut self, key: &Expr, case: &Case) -> Expr {
        match case {
            Case::Masked { value, mask } => (key.clone() & mask.clone().into()).equals(value.and(mask).into()),
            Case::When(condition) => condition.clone(),
            Case::InSet { set, mask } => self.in_value_set(*set, key, mask.as_ref()),
        }
    }

    /// Whether `key`, cut into the set's fields, is a member. Only the bits of `mask` count.
    pub fn in_value_set(&mut self, set: ValueSetId, key: &Expr, mask: Option<&Bits>) -> Expr {
        let widths = self.value_set_widths(set);
        let masks = mask.iter().flat_map(|&mask| split(&mask.clone().into(), widths.iter().copied()));
        let masks = masks.filter_map(|mask| mask.as_const().cloned()).collect();
        let found = self.variable("", 1);
        self.push(Statement::InValueSet { set, key: split(key, widths), masks, found });
        self.read(found)
    }
}
