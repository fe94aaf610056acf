//! Parser functions, value sets and parser exceptions.

use indexmap::IndexMap;
use millrace_ir::limits::{MAX_TABLE_SIZE, MAX_WIDTH};
use millrace_ir::{Bits, BlockId, DropReason, Expr as Ir, Terminator, ValueSetId, VarId};
use rustc_hash::FxHashMap;

use super::ast::{Call, Declaration, Item, Name, State, Target};
use super::references::Scope;
use super::{Compiler, Result, fail};
use crate::diagnostics::Diagnostic;
use crate::lower::{Case, Faults, concat, unnamed_key};
use crate::source::Span;

/// `parser_status` counts from 1 through these, and then through the program's own exceptions.
const STANDARD_EXCEPTIONS: [&str; 6] =
    ["p4_pe_index_out_of_bounds", "p4_pe_out_of_packet", TOO_LONG, TOO_SHORT, UNHANDLED_SELECT, CHECKSUM];
const TOO_LONG: &str = "p4_pe_header_too_long";
const TOO_SHORT: &str = "p4_pe_header_too_short";
const UNHANDLED_SELECT: &str = "p4_pe_unhandled_select";
const CHECKSUM: &str = "p4_pe_checksum";
const DEFAULT_HANDLER: &str = "p4_pe_default";
/// The size of a value set without a `@pragma parser_value_set_size`, which is p4c's.
const DEFAULT_SET_SIZE: u32 = 4;

/// The controls that the parser returns to.
pub struct Entries<'a> {
    pub controls: Vec<Name<'a>>,
    /// The position of this packet's.
    pub chosen: VarId,
}

/// The blocks of the parser, by name.
struct Blocks<'a> {
    states: FxHashMap<&'a str, BlockId>,
    handlers: FxHashMap<&'a str, BlockId>,
    /// The blocks that raise each exception, in the order of their numbers.
    exceptions: IndexMap<&'a str, BlockId>,
    /// Where an exception without a handler goes.
    unhandled: BlockId,
    accept: BlockId,
    drop: BlockId,
    controls: IndexMap<&'a str, Name<'a>>,
    chosen: VarId,
    /// The number of the parser function that runs, which an exception reports.
    location: VarId,
    value_sets: FxHashMap<&'a str, ValueSetId>,
}

impl<'a> Compiler<'a> {
    pub(super) fn parser(&mut self, end_of_file: Span, parser_error_drop: bool) -> Result<Entries<'a>> {
        let declared = self.declared;
        let mut blocks = self.parser_blocks(parser_error_drop)?;
        let start = *blocks
            .states
            .get("start")
            .ok_or_else(|| Diagnostic::error(end_of_file, "there is no parser function `start`"))?;
        self.code.switch_to(self.v1.parser);
        for field in ["parser_status", "parser_error_location"] {
            let field = self.standard_field(field)?;
            self.code.assign(field, Ir::zero(1));
        }
        self.code.jump(start);
        let [stack_out_of_bounds, packet_too_short, header_too_short] = [0, 1, 2].map(|index| blocks.exceptions[index]);
        let faults =
            Faults { packet_too_short, stack_out_of_bounds, header_too_short, invalid_argument: header_too_short };
        self.each(declared.states.iter().zip(1..), |this, ((name, &state), number)| {
            this.enter(name.span);
            this.code.begin_state(blocks.states[name.text], name.text);
            this.code.assign(blocks.location, Ir::constant(32, number));
            this.within(Scope { faults: Some(faults), ..Scope::default() }, |this| this.state(state, &mut blocks))
        });
        self.each(declared.handlers.iter(), |this, (name, &handler)| {
            this.enter(name.span);
            this.code.begin_state(blocks.handlers[name.text], name.text);
            this.handler(handler, &mut blocks)
        });
        self.code.source = None;
        self.code.begin_state(blocks.accept, "accept");
        self.calculated_fields(Some(blocks.exceptions[CHECKSUM]));
        if blocks.controls.is_empty() && !self.reporter.has_errors() {
            let span = declared.states.declared_name("start").map_or(end_of_file, |start| start.span);
            return fail(span, "the parser never returns to a control");
        }
        if blocks.unhandled != blocks.drop && blocks.handlers.is_empty() {
            self.code.begin_state(blocks.unhandled, "reject");
            self.code
                .assign(blocks.chosen, Ir::constant(32, blocks.controls.get_index_of("ingress").unwrap_or(0) as u64));
        }
        Ok(Entries { controls: blocks.controls.into_values().collect(), chosen: blocks.chosen })
    }

    /// A program with no handler at all goes on to ingress after an exception, as on BMv2.
    fn parser_blocks(&mut self, parser_error_drop: bool) -> Result<Blocks<'a>> {
        let states = self.declared.states.iter().map(|(name, _)| (name.text, self.code.block())).collect();
        let handlers: FxHashMap<_, _> =
            self.declared.handlers.iter().map(|(name, _)| (name.text, self.code.block())).collect();
        let accept = self.code.block();
        let drop = self.code.block();
        let chosen = self.code.variable("", 32);
        self.code.blocks[drop.index()].terminator = Terminator::Drop(DropReason::Parser);
        let unhandled = match handlers.get(DEFAULT_HANDLER) {
            Some(&default) => default,
            None if parser_error_drop || !handlers.is_empty() => drop,
            None => self.code.block(),
        };
        let mut blocks = Blocks {
            states,
            handlers,
            unhandled,
            accept,
            drop,
            chosen,
            location: self.code.variable("", 32),
            exceptions: IndexMap::new(),
            controls: IndexMap::new(),
            value_sets: FxHashMap::default(),
        };
        self.code.source = None;
        let own = self.declared.handlers.iter().map(|(name, _)| name.text).filter(|&name| name != DEFAULT_HANDLER);
        for name in STANDARD_EXCEPTIONS.into_iter().chain(own) {
            self.exception(name, &mut blocks)?;
        }
        Ok(blocks)
    }

    /// The block that raises an exception.
    fn exception(&mut self, name: &'a str, blocks: &mut Blocks<'a>) -> Result<BlockId> {
        let status = self.standard_field("parser_status")?;
        let number = Ir::constant(32, blocks.exceptions.len() as u64 + 1);
        let handler = blocks.handlers.get(name).copied().unwrap_or(blocks.unhandled);
        let reported = self.standard_field("parser_error_location")?;
        let location = self.code.read(blocks.location).resize(self.code.width(reported));
        Ok(*blocks.exceptions.entry(name).or_insert_with(|| {
            let block = self.code.error_block(name, status, number, handler);
            self.code.blocks[block.index()].statements.push((millrace_ir::Statement::Assign(reported, location), None));
            block
        }))
    }

    /// A new block that notes which control is to run, and goes on to `then`.
    fn leave_for(&mut self, control: Name<'a>, then: Option<BlockId>, blocks: &mut Blocks<'a>) -> BlockId {
        let block = self.code.block();
        let position = blocks.controls.insert_full(control.text, control).0;
        let assignment = millrace_ir::Statement::Assign(blocks.chosen, Ir::constant(32, position as u64));
        let made = &mut self.code.blocks[block.index()];
        (made.statements, made.terminator) =
            (vec![(assignment, None)], then.map_or(Terminator::Return, Terminator::Jump));
        block
    }

    fn handler(&mut self, handler: &'a State<'a>, blocks: &mut Blocks<'a>) -> Result {
        for call in &handler.statements {
            if call.name.text != "set_metadata" {
                return fail(call.span, "an exception handler can only call `set_metadata`");
            }
            self.statement_of_parser(call, blocks)?;
        }
        self.enter(handler.end);
        let target = match (&handler.key[..], &handler.cases[..]) {
            ([], [only]) => Some(only.target),
            _ => None,
        };
        let target = match target {
            Some(Target::Function(control)) => {
                self.declared.controls.get(control).map(|_| self.leave_for(control, None, blocks))?
            }
            Some(Target::Drop(_)) => blocks.drop,
            _ => {
                return fail(handler.end, "a handler must return to a control, or end in `parser_drop`");
            }
        };
        self.code.jump(target);
        Ok(())
    }

    fn state(&mut self, state: &'a State<'a>, blocks: &mut Blocks<'a>) -> Result {
        state.statements.iter().try_for_each(|call| self.statement_of_parser(call, blocks))?;
        self.enter(state.end);
        let parts: Vec<_> = state.key.iter().map(|part| self.value(part)?.bits(part.span)).collect::<Result<_>>()?;
        let (key, mut cases, mut otherwise) = (concat(&parts), Vec::new(), None);
        if key.width > MAX_WIDTH {
            return fail(state.end, format!("a key may have at most {} bits", MAX_WIDTH));
        }
        for case in &state.cases {
            let target = self.target(case.target, blocks)?;
            for value in &case.values {
                let pattern = self.case(value, &parts, key.width, blocks)?;
                // A case after `default` is checked, but never matches.
                if otherwise.is_none() {
                    cases.push((pattern, target));
                }
            }
            otherwise = otherwise.or(case.values.is_empty().then_some(target));
        }
        self.code.select(key, cases, otherwise.unwrap_or(blocks.exceptions[UNHANDLED_SELECT]));
        self.spend(state.end, 1)
    }

    fn target(&mut self, target: Target<'a>, blocks: &mut Blocks<'a>) -> Result<BlockId> {
        match target {
            Target::Drop(span) => fail(span, "only an exception handler can use `parser_drop`"),
            Target::Error(name) => self.exception(name.text, blocks),
            Target::Function(name) if self.declared.controls.find(name.text).is_some() => {
                Ok(self.leave_for(name, Some(blocks.accept), blocks))
            }
            Target::Function(name) => blocks.states.get(name.text).copied().ok_or_else(|| {
                let known =
                    blocks.states.keys().copied().chain(self.declared.controls.iter().map(|(name, _)| name.text));
                Diagnostic::error(name.span, format!("there is no parser function or control `{}`", name.text))
                    .suggest(name.text, known)
            }),
        }
    }

    fn case(&mut self, item: &'a Item<'a>, parts: &[Ir], width: u32, blocks: &mut Blocks<'a>) -> Result<Case> {
        match (item.value.as_name(), &item.mask) {
            (Some(name), None) => Ok(Case::InSet { set: self.value_set(name, parts, width, blocks)?, mask: None }),
            (Some(_), Some(mask)) => fail(mask.span, "a value set takes no mask: each of its members has its own"),
            (None, mask) => Ok(Case::Masked {
                value: self.constant_bits(&item.value, width)?,
                mask: mask.as_ref().map_or(Ok(Bits::ones(width)), |mask| self.constant_bits(mask, width))?,
            }),
        }
    }

    /// A value set has the fields of the first key that uses it.
    fn value_set(&mut self, name: Name<'a>, parts: &[Ir], width: u32, blocks: &mut Blocks<'a>) -> Result<ValueSetId> {
        let declared = *self.declared.value_sets.get(name)?;
        self.spend(name.span, parts.len())?;
        if let Some(&set) = blocks.value_sets.get(name.text) {
            let first: u32 = self.code.value_set_widths(set).iter().sum();
            let message = format!("`{}` has {first} bits where it is first used, but this key has {width}", name.text);
            return if first == width { Ok(set) } else { fail(name.span, message) };
        }
        let info = self.info(declared.name);
        let keys = parts.iter().map(|part| unnamed_key(part.width)).collect();
        let set = self.code.declare_value_set(info, keys, value_set_size(declared)?);
        blocks.value_sets.insert(name.text, set);
        Ok(set)
    }

    fn statement_of_parser(&mut self, call: &'a Call<'a>, blocks: &Blocks<'a>) -> Result {
        self.enter(call.span);
        match (call.name.text, &call.args[..], self.scope.faults) {
            ("extract", [header], Some(faults)) => self.extract(header, &faults, blocks.exceptions[TOO_SHORT])?,
            ("set_metadata", [field, value], _) => {
                let place = self.field(field)?;
                let value = self.value(value)?;
                self.spend(call.span, place.ty.width as usize / 64)?;
                let bits = self.convert(call.span, &value, place.ty)?;
                self.write(&place, bits);
            }
            (name, ..) => {
                let error = Diagnostic::error(call.span, "expected `extract(header)` or `set_metadata(field, value)`");
                return Err(error.suggest(name, ["extract", "set_metadata"].into_iter().filter(|&known| known != name)));
            }
        }
        self.spend(call.span, 1)
    }
}

fn value_set_size(declared: &Declaration<'_>) -> Result<u32> {
    let mut pragmas = declared.pragmas.iter().filter_map(|words| words.split_first());
    let Some((pragma, words)) = pragmas.find(|(first, _)| first.text == "parser_value_set_size") else {
        return Ok(DEFAULT_SET_SIZE);
    };
    let size = words.first().and_then(|size| size.text.parse().ok()).filter(|&size| size <= MAX_TABLE_SIZE);
    size.ok_or_else(|| Diagnostic::error(pragma.span, format!("expected a size up to {MAX_TABLE_SIZE} after this")))
}
