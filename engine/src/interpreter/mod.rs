//! Runs a flow as it is written, with no regard for speed. It explains packets, and tests hold the JIT to it.

mod externs;
mod tracer;
mod wire;

use millrace_ir::control::Event;
use millrace_ir::limits::MAX_PACKET_BYTES;
use millrace_ir::{Bits, BlockId, DropReason, Expr, ExprKind, Mark, SourceId, Statement, Terminator, VarId};

use crate::flow::{Exit, Flow, Input, Spawn, Step};
use crate::instance::Instance;
use crate::run::Context;
use crate::{Fate, HEADROOM, Packet};
pub use tracer::Effects;
pub(crate) use tracer::Tracer;

struct Pass<'p, 'c> {
    context: &'p mut Context<'c>,
    instance: &'c Instance,
    flow: &'c Flow,
    values: Vec<Bits>,
    port: u32,
    bytes: Vec<u8>,
    emitted: Vec<u8>,
    /// The arguments of the action that the latest `Apply` chose.
    arguments: Vec<u64>,
    /// Where the step under way comes from.
    source: Option<SourceId>,
}

/// Makes one pass, from the context's entry.
pub(crate) fn run(context: &mut Context, packet: &mut Packet) {
    let (instance, flow) = (context.instance, &context.instance.flow);
    let entry = &flow.entries[context.entry];
    let mut values: Vec<_> = flow.variables.iter().map(|variable| variable.initial.clone()).collect();
    let mut restored = context.restored;
    for &var in &entry.restored {
        let limbs = Bits::limbs_for(flow.width(var));
        // SAFETY: `Pass::spawn` gave the limbs of these very variables, in this order.
        values[var.index()] = Bits::from_limbs(flow.width(var), unsafe { std::slice::from_raw_parts(restored, limbs) });
        restored = restored.wrapping_add(limbs);
    }
    let (port, bytes) = (packet.port, packet.bytes().to_vec());
    let mut pass =
        Pass { context, instance, flow, values, port, bytes, emitted: Vec::new(), arguments: Vec::new(), source: None };
    let fate = pass.run(entry.block);
    match fate {
        Some(Fate::Send(port)) => {
            pass.note(|pass| Event::Sent { port, bytes: pass.bytes.clone() });
            pass.write_back(packet);
        }
        Some(Fate::Drop(reason)) => pass.note(|_| Event::Dropped(reason)),
        None => {}
    }
    packet.set_fate(fate);
}

impl Pass<'_, '_> {
    fn run(&mut self, mut block: BlockId) -> Option<Fate> {
        loop {
            let current = &self.flow.blocks[block.index()];
            if let Err(reason) = current.steps.iter().try_for_each(|step| self.step(step)) {
                return Some(Fate::Drop(reason));
            }
            self.source = None;
            block = match &current.exit {
                Exit::Send(port) => return Some(Fate::Send(self.number(port) as u32)),
                Exit::HandedOver => return None,
                Exit::Go(terminator, source) => {
                    self.source = *source;
                    match self.terminator(terminator) {
                        Ok(next) => next,
                        Err(reason) => return Some(Fate::Drop(reason)),
                    }
                }
            };
        }
    }

    fn write_back(&mut self, packet: &mut Packet) {
        // SAFETY: the new bytes end where the old did, and start in the room before them that the packet has, or that
        // the spill buffer gives it.
        unsafe {
            if self.bytes.len() > packet.len() + HEADROOM {
                packet.data = self.context.spill(packet.data, packet.len);
            }
            packet.data = packet.data.add(packet.len()).sub(self.bytes.len());
            packet.data.copy_from_nonoverlapping(self.bytes.as_ptr(), self.bytes.len());
        }
        packet.len = self.bytes.len() as u32;
    }

    fn note(&mut self, event: impl FnOnce(&Self) -> Event) {
        if self.context.tracer.is_some() {
            let (event, source) = (event(self), self.source.map(|id| &self.instance.program.sources[id.index()]));
            self.context.tracer.iter_mut().for_each(|tracer| tracer.note(event.clone(), source));
        }
    }

    fn evaluate(&self, expr: &Expr) -> Bits {
        match &*expr.kind {
            ExprKind::Const(value) => value.clone(),
            ExprKind::Var(var) => self.values[var.index()].clone(),
            ExprKind::Param { action, index } => {
                let before = &self.instance.program.schema.actions[action.index()].params[..*index as usize];
                let start = before.iter().map(|param| Bits::limbs_for(param.width)).sum::<usize>();
                Bits::from_limbs(expr.width, self.arguments.get(start..).unwrap_or_default())
            }
            ExprKind::Not(value) => self.evaluate(value).not(),
            ExprKind::Binary(op, a, b) => op.evaluate(&self.evaluate(a), &self.evaluate(b)),
            ExprKind::Select { condition, then, otherwise } => {
                self.evaluate(if self.number(condition) != 0 { then } else { otherwise })
            }
            ExprKind::Slice { value, low } => self.evaluate(value).slice(*low, expr.width),
            ExprKind::Concat { high, low } => self.evaluate(high).concat(&self.evaluate(low)),
            ExprKind::SignExtend(value) => self.evaluate(value).resize_signed(expr.width),
        }
    }

    fn number(&self, expr: &Expr) -> u64 {
        self.evaluate(expr).limb(0)
    }

    /// The limbs of each value in turn.
    fn limbs(&self, values: &[Expr]) -> Vec<u64> {
        values.iter().flat_map(|value| self.evaluate(value).limbs().to_vec()).collect()
    }

    fn get(&self, var: VarId) -> u64 {
        self.values[var.index()].limb(0)
    }

    fn set(&mut self, var: VarId, value: u64) {
        self.values[var.index()] = Bits::new(self.flow.width(var), value);
    }

    /// An assignment of the program's, which shows in a trace if it changes something with a name.
    fn assign(&mut self, var: VarId, to: Bits) {
        let name = &self.flow.variables[var.index()].name;
        if !name.is_empty() && self.values[var.index()] != to {
            self.note(|pass| Event::Change {
                name: name.clone(),
                from: pass.values[var.index()].clone(),
                to: to.clone(),
            });
        }
        self.values[var.index()] = to;
    }

    fn step(&mut self, step: &Step) -> Result<(), DropReason> {
        self.source = None;
        match step {
            Step::Program(statement, source) => {
                self.source = *source;
                self.statement(statement);
            }
            Step::Stage(name) => self.note(|_| Event::Stage((*name).into())),
            Step::Set(var, value) => self.values[var.index()] = self.evaluate(value),
            Step::Input(var, Input::Port) => self.set(*var, self.port.into()),
            Step::Input(var, Input::Length) => self.set(*var, self.bytes.len() as u64),
            Step::Input(var, Input::Now) => self.set(*var, self.context.now),
            Step::Input(var, Input::Copy(input)) => self.set(*var, self.context.inputs[*input as usize]),
            Step::IsShaped { port, into } => {
                self.set(*into, self.context.shared.shapers.is_shaped(self.number(port)).into())
            }
            Step::Notify { message, values, source } => {
                self.source = *source;
                self.notify(*message, values);
            }
            Step::Commit => {
                let payload = self.bytes.split_off(self.get(self.flow.position) as usize);
                self.bytes = [std::mem::take(&mut self.emitted), payload].concat();
                self.set(self.flow.position, 0);
                if self.bytes.len() > MAX_PACKET_BYTES as usize {
                    return Err(DropReason::TooLong);
                }
            }
            Step::Truncate(bytes) => self.bytes.truncate(self.number(bytes) as usize),
            Step::Spawn(spawn) => self.spawn(spawn),
        }
        Ok(())
    }

    fn spawn(&mut self, spawn: &Spawn) {
        let (to, priority) = (self.number(&spawn.to) as u32, self.number(&spawn.priority) as u32);
        self.note(|_| Event::Handover(tracer::describe_spawn(spawn.route.path, to)));
        let state = self.limbs(&spawn.values);
        self.context.spawn(spawn.route, to, priority, &self.bytes, &state);
    }

    fn statement(&mut self, statement: &Statement) {
        match statement {
            Statement::Assign(var, value) => self.assign(*var, self.evaluate(value)),
            Statement::Mark(Mark::State(name)) => self.note(|_| Event::State(name.clone())),
            Statement::Mark(Mark::ParserError(name)) => self.note(|_| Event::ParserError(name.clone())),
            Statement::Mark(Mark::Action(name)) => self.note(|_| Event::Action(name.clone())),
            Statement::Apply(apply) => self.apply(apply),
            Statement::InValueSet { set, key, masks, found } => self.in_value_set(*set, key, masks, *found),
            Statement::Emit(header) => self.emit(*header),
            Statement::Hash(hash) => self.hash(hash),
            Statement::Random(var) => {
                let value = Bits::new(self.flow.width(*var), self.context.local.random.u64(..));
                self.assign(*var, value);
            }
            Statement::Count { counter, index } => self.count(*counter, self.number(index)),
            Statement::Meter { meter, index, before, colour } => {
                self.meter(*meter, self.number(index), self.number(before), *colour);
            }
            Statement::ReadRegister { register, index, into } => {
                self.read_register(*register, self.number(index), *into)
            }
            Statement::WriteRegister { register, index, value } => {
                self.write_register(*register, self.number(index), self.evaluate(value));
            }
            Statement::BeginAtomic => self.context.begin_atomic(),
            Statement::EndAtomic => self.context.end_atomic(),
            Statement::Digest { .. } | Statement::Log { .. } => unreachable!("the linker makes these `Notify`"),
        }
    }

    fn terminator(&mut self, terminator: &Terminator) -> Result<BlockId, DropReason> {
        Ok(match terminator {
            Terminator::Jump(target) => *target,
            Terminator::Branch { condition, then, otherwise } => {
                let holds = self.number(condition) != 0;
                if self.source.is_some() {
                    self.note(|_| Event::Condition(holds));
                }
                if holds { *then } else { *otherwise }
            }
            Terminator::Switch { value, cases, otherwise } => {
                let value = self.number(value);
                cases.iter().find(|case| case.0 == value).map_or(*otherwise, |case| case.1)
            }
            Terminator::Read { read, then, too_short } => self.read(read).map_or(*too_short, |()| *then),
            Terminator::Drop(reason) => return Err(*reason),
            Terminator::Return => unreachable!("the linker makes this a jump"),
        })
    }
}
