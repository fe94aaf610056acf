//! Tables, counters, meters, registers and messages.

use std::sync::atomic::Ordering::Relaxed;

use millrace_ir::control::{Call, Event, Notice};
use millrace_ir::schema::{Cells, Counter, Info, Meter, Register};
use millrace_ir::{Apply, Bits, CounterId, Expr, MeterId, RegisterId, ValueSetId, VarId};

use super::{Effects, Pass};
use crate::flow::split_limbs;

/// As the runtime commands name it: in a direct array, by the handle of its entry, which is one less than its slot.
fn cell_name(info: &Info, cells: &Cells, cell: u64) -> String {
    match (cells, cell) {
        (Cells::Indexed { .. }, _) => format!("{}[{cell}]", info.name),
        (Cells::Direct(_), 0) => format!("{}[default]", info.name),
        (Cells::Direct(_), slot) => format!("{}[{}]", info.name, slot - 1),
    }
}

impl Pass<'_, '_> {
    fn has_effects(&self) -> bool {
        self.context.tracer.as_ref().is_none_or(|tracer| tracer.effects == Effects::Keep)
    }

    pub(super) fn apply(&mut self, apply: &Apply) {
        let (schema, state, lane) = (&self.instance.program.schema, &self.instance.state, self.context.lane);
        let table = &schema.tables[apply.table.index()];
        let key: Vec<_> = apply.key.iter().map(|field| self.evaluate(field)).collect();
        let found = self.context.rules().apply(schema, apply.table, &key, self.number(&apply.selector));
        if self.has_effects() {
            if !table.info.hidden {
                state.lookups.add(lane, apply.table.0, found.hit.into(), (!found.hit).into());
            }
            if let Some(activity) = &state.activity[apply.table.index()] {
                activity.bytes(lane)[found.slot as usize].store(1, Relaxed);
            }
        }
        let action = found.action;
        self.arguments = found.arguments;
        self.set(apply.hit, found.hit.into());
        self.set(apply.action, action.0.into());
        self.set(
            apply.slot,
            if state.layout.tables[apply.table.index()].has_direct_resources { found.slot.into() } else { 0 },
        );
        self.note(|pass| {
            let widths = schema.actions.get(action.index()).map(|action| action.params.iter().map(|param| param.width));
            let call = widths.map(|widths| Call { action, args: split_limbs(&pass.arguments, widths) });
            Event::Lookup { table: apply.table, key, hit: found.hit, call }
        });
    }

    pub(super) fn in_value_set(&mut self, id: ValueSetId, key: &[Expr], masks: &[Bits], found: VarId) {
        let set = &self.instance.program.schema.value_sets[id.index()];
        let key = self.limbs(key);
        let care: Vec<_> = masks.iter().flat_map(Bits::limbs).copied().chain(key.iter().map(|_| u64::MAX)).collect();
        let inside = self.context.rules().in_value_set(id, &set.keys, &key, &care);
        self.set(found, inside.into());
        self.note(|_| {
            Event::Extern(format!("value set {}: {}", set.info.name, if inside { "match" } else { "no match" }))
        });
    }

    pub(super) fn count(&mut self, counter: CounterId, cell: u64) {
        let counters = &self.instance.state.counters[counter.index()];
        if cell >= counters.cells.into() {
            return;
        }
        if self.has_effects() {
            counters.add(self.context.lane, cell as u32, 1, self.get(self.flow.counted_length));
        }
        let Counter { info, cells, .. } = &self.instance.program.schema.counters[counter.index()];
        self.note(|_| Event::Extern(format!("count {}", cell_name(info, cells, cell))));
    }

    pub(super) fn meter(&mut self, meter: MeterId, cell: u64, before: u64, into: VarId) {
        let (meters, bytes) = (&self.instance.state.meters[meter.index()], self.get(self.flow.counted_length));
        let colour = match self.has_effects() {
            true => self.context.meter(meter, cell, before, bytes),
            false => (cell < meters.cells.into()).then(|| meters.foresee(cell as u32, before, bytes, self.context.now)),
        };
        let Some(colour) = colour else { return };
        let Meter { info, cells, .. } = &self.instance.program.schema.meters[meter.index()];
        self.note(|_| {
            Event::Extern(format!(
                "meter {} is {}",
                cell_name(info, cells, cell),
                ["green", "yellow", "red"][colour as usize]
            ))
        });
        self.assign(into, Bits::new(self.flow.width(into), colour));
    }

    pub(super) fn read_register(&mut self, register: RegisterId, cell: u64, into: VarId) {
        let registers = &self.instance.state.registers[register.index()];
        if cell >= registers.cells.into() {
            return;
        }
        let pretended =
            self.context.tracer.as_ref().and_then(|tracer| tracer.registers.get(&(register, cell)).cloned());
        let lock = registers.needs_lock() && !self.context.holds_lock;
        let value = pretended.unwrap_or_else(|| self.context.shared.lock.hold_if(lock, || registers.get(cell as u32)));
        let Register { info, cells, .. } = &self.instance.program.schema.registers[register.index()];
        self.note(|_| Event::Extern(format!("read {} = {value}", cell_name(info, cells, cell))));
        self.assign(into, value);
    }

    pub(super) fn write_register(&mut self, register: RegisterId, cell: u64, value: Bits) {
        let registers = &self.instance.state.registers[register.index()];
        if cell >= registers.cells.into() {
            return;
        }
        let Register { info, cells, .. } = &self.instance.program.schema.registers[register.index()];
        self.note(|_| Event::Extern(format!("write {} = {value}", cell_name(info, cells, cell))));
        if self.has_effects() {
            let lock = registers.needs_lock() && !self.context.holds_lock;
            self.context.shared.lock.hold_if(lock, || registers.write(cell as u32, value.limbs()));
        } else if let Some(tracer) = &mut self.context.tracer {
            tracer.registers.insert((register, cell), value);
        }
    }

    pub(super) fn notify(&mut self, message: usize, values: &[Expr]) {
        let limbs = self.limbs(values);
        self.note(|pass| {
            Event::Extern(match pass.flow.messages[message].notice(&limbs) {
                Notice::Digest { digest, values } => {
                    let name = &pass.instance.program.schema.digests[digest.index()].info.name;
                    format!("digest {name}({})", values.iter().map(Bits::to_string).collect::<Vec<_>>().join(", "))
                }
                Notice::Log(text) => format!("log {text}"),
                Notice::Idle { .. } => unreachable!("programs do not announce this"),
            })
        });
        self.context.sink.notice(&[&[self.instance.generation, message as u64], &limbs[..]].concat());
    }
}
