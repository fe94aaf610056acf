//! Counters, meters, registers, value sets, hashes, queues and translations.

use std::collections::HashSet;

use millrace_ir::MeterId;
use millrace_ir::control::{Count, Crc, Match, MeterConfig, Op};
use millrace_ir::limits::{MAX_PRIORITIES, MAX_TOEPLITZ_WORDS, SHAPED_PORTS};
use millrace_ir::schema::{Cells, HashKind};

use super::{Edit, canonical_fields, object};
use crate::store::limits::{MAX_STRING_BYTES, MAX_TRANSLATIONS};
use crate::store::log::Step;
use crate::store::model::Translation;
use crate::store::record::{Key, Kind, Value};
use crate::store::{Result, ensure};

fn check_meter(config: &MeterConfig) -> Result {
    let rates = [config.committed_per_second, config.peak_per_second];
    let sound = rates.iter().all(|rate| rate.is_finite() && *rate >= 0.0);
    ensure!(sound, InvalidArgument, "a meter's rates must be zero or more");
    ensure!(rates[0] <= rates[1], InvalidArgument, "a meter's committed rate cannot be above its peak rate");
    Ok(())
}

pub(super) fn check_queues(key: Key, value: &Value) -> Result {
    let queues = key.as_queues();
    let shaped = queues.port.is_none_or(|port| port < SHAPED_PORTS);
    ensure!(shaped, OutOfRange, "only the ports below {SHAPED_PORTS} have queues");
    let exists = queues.priority.is_none_or(|priority| priority < MAX_PRIORITIES);
    ensure!(exists, OutOfRange, "the priorities of queues are below {MAX_PRIORITIES}");
    ensure!(*value != Value::QueueDepth(0), InvalidArgument, "a queue must hold at least one packet");
    Ok(())
}

impl Edit<'_> {
    pub(super) fn check_cell(&self, key: Key, value: &Value) -> Result {
        self.state.cell_range(key)?;
        match value {
            Value::Meter(Some(config)) => check_meter(config)?,
            Value::Register(value) => {
                let register = &self.state.schema().registers[key.object as usize];
                let (name, width) = (&register.info.name, register.initial.width());
                ensure!(value.width() == width, InvalidArgument, "the cells of register {name} have {width} bits");
            }
            _ => {}
        }
        Ok(())
    }

    /// Writes one cell or a whole array. Only what differs from the rest of the array takes a record.
    pub(super) fn cells(&mut self, key: Key, value: Value) -> Result {
        self.check_cell(key, &value)?;
        let all = Key { id: 0, ..key };
        if key != all {
            // Counters and registers have moved on since they were written, but a meter's configuration has not.
            if key.kind == Kind::Meter && self.state.cell(key) == value {
                return Ok(());
            }
            let differs = self.state.cell(all) != value;
            return self.set(key, differs.then_some(value));
        }
        let differs = self.state.initial_cell(key) != value;
        if differs && let Some((_, &Cells::Direct(table))) = self.state.array(key) {
            // Entries that come later start afresh, so each of today's gets a record.
            let slots: Vec<u32> = [0].into_iter().chain(self.state.table(table).occupied()).collect();
            let cell = |slot| Key::cell(key.kind, key.object, Some(slot));
            return slots.into_iter().try_for_each(|slot| self.cells(cell(slot), value.clone()));
        }
        let own: Vec<Key> = self.state.of_object(key.kind, key.object).map(|(key, _)| key).collect();
        own.into_iter().filter(|&cell| cell != all).for_each(|cell| self.forget(cell));
        self.set(all, differs.then_some(value))
    }

    pub(super) fn reset_colors(&mut self, meter: MeterId, index: Option<u32>) -> Result {
        let cells = self.state.cell_range(Key::cell(Kind::Meter, meter.0, index))?;
        self.log.steps.push(Step::Op(Box::new(Op::MeterCounts { meter, cells, counts: [Count::default(); 3] })));
        Ok(())
    }

    pub(super) fn check_value_set(&self, key: Key, members: &mut [Vec<Match>]) -> Result {
        let set = object(&self.state.schema().value_sets, key.object, "value set")?;
        let (name, size) = (&set.info.name, set.size);
        ensure!(members.len() <= size as usize, ResourceExhausted, "value set {name} is full: its size is {size}");
        members.iter_mut().try_for_each(|member| canonical_fields(name, &set.keys, member))?;
        let distinct = members.iter().collect::<HashSet<_>>().len() == members.len();
        ensure!(distinct, AlreadyExists, "value set {name} would have a member twice");
        Ok(())
    }

    pub(super) fn check_crc(&self, key: Key, crc: &Crc) -> Result {
        let hash = object(&self.state.schema().hashes, key.object, "custom hash")?;
        let bits = u64::BITS - (crc.polynomial | crc.initial | crc.final_xor).leading_zeros();
        let fits = matches!(hash.kind, HashKind::Crc(width) if bits <= width);
        ensure!(fits, InvalidArgument, "{} is not a CRC of {bits} bits or more", hash.info.name);
        Ok(())
    }

    pub(super) fn check_toeplitz_key(&self, key: Key, words: &[u32]) -> Result {
        let hash = object(&self.state.schema().hashes, key.object, "custom hash")?;
        ensure!(hash.kind == HashKind::Toeplitz, InvalidArgument, "{} is not a Toeplitz hash", hash.info.name);
        let fits = (1..=MAX_TOEPLITZ_WORDS).contains(&words.len());
        ensure!(fits, InvalidArgument, "a Toeplitz key has 4 to {} bytes", MAX_TOEPLITZ_WORDS * 4);
        Ok(())
    }

    pub(super) fn check_translation(
        &self,
        key: Key,
        Translation { type_name, number, string }: &Translation,
    ) -> Result {
        let fits = (1..=MAX_STRING_BYTES).contains(&string.len());
        ensure!(fits, InvalidArgument, "a string of {type_name} has 1 to {MAX_STRING_BYTES} bytes");
        let known = &self.state.program.dictionary;
        let is_new =
            known.number(type_name, number.width(), string).is_none() && known.string(type_name, number).is_none();
        ensure!(is_new, AlreadyExists, "{type_name} has a translation of this string or number already");
        self.check_room(key, MAX_TRANSLATIONS)
    }

    /// A setting replaces the narrower ones that it covers. A port's rate does not cover those of its queues.
    pub(super) fn queues(&mut self, key: Key, value: Value) -> Result {
        let covers = |other: &Key| {
            let priorities = other.id == key.id || (key.id == 0 && key.kind == Kind::QueueDepth);
            *other != key && (key.object == 0 || other.object == key.object) && priorities
        };
        let covered: Vec<Key> = self.state.of_kind(key.kind).map(|(key, _)| key).filter(covers).collect();
        covered.into_iter().rev().for_each(|key| self.forget(key));
        self.put(key, value)
    }
}
