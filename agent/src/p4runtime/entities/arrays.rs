//! Counters, meters and registers with indexed cells.

use std::ops::Range;

use millrace_ir::control::{Count, MeterConfig, Selection};
use millrace_ir::{CounterId, MeterId, RegisterId};
use millrace_proto::v1::entity::Entity;
use millrace_proto::v1::{self, CounterData, CounterEntry, MeterCounterData, MeterEntry, RegisterEntry};

use super::{Sink, Translator};
use crate::p4runtime::binding::Array;
use crate::p4runtime::fault::{Fault, invalid, natural};
use crate::p4runtime::limits::CELLS_PER_QUERY;
use crate::store::{Update, View};

impl Translator<'_> {
    pub(super) fn write_counter(&self, entry: &CounterEntry) -> Result<Update, Fault> {
        let array = self.writable(&self.binding.counters, entry.counter_id)?;
        let index = array.decode(entry.index)?;
        let count = entry.data.map(decode_count).transpose()?;
        Ok(count.map_or(Update::Nothing, |count| Update::Counter {
            counter: CounterId::new(array.index),
            index,
            count,
        }))
    }

    pub(super) fn write_meter(&self, entry: &MeterEntry) -> Result<Update, Fault> {
        let array = self.writable(&self.binding.meters, entry.meter_id)?;
        let (meter, index) = (MeterId::new(array.index), array.cells.decode(entry.index)?);
        let config = decode_meter(entry.config, array.two_colors)?;
        Ok(Update::Meter { meter, index, config, reset_colors: resets_colors(entry.counter_data)? })
    }

    pub(super) fn write_register(&self, entry: &RegisterEntry) -> Result<Update, Fault> {
        let array = self.writable(&self.binding.registers, entry.register_id)?;
        let index = array.cells.decode(entry.index)?;
        let value = array.shape.decode(entry.data.as_ref().ok_or_else(|| invalid("a register needs data"))?)?;
        Ok(Update::Register { register: RegisterId::new(array.index), index, value })
    }

    pub(super) fn read_counters(&self, view: View<'_>, query: &CounterEntry, sink: Sink<'_>) -> Result<(), Fault> {
        for array in self.readable(&self.binding.counters, query.counter_id)? {
            for cells in batches(array, query.counter_id, query.index)? {
                for (cell, count) in
                    cells.clone().zip(view.counts(CounterId::new(array.index), Selection::Range(cells))?)
                {
                    let (index, data) = (array.encode(cell), Some(encode_count(&count)));
                    sink(Entity::CounterEntry(CounterEntry { counter_id: array.id, index, data }))?;
                }
            }
        }
        Ok(())
    }

    pub(super) fn read_meters(&self, view: View<'_>, query: &MeterEntry, sink: Sink<'_>) -> Result<(), Fault> {
        for array in self.readable(&self.binding.meters, query.meter_id)? {
            let meter = MeterId::new(array.index);
            for cells in batches(&array.cells, query.meter_id, query.index)? {
                let colors = query
                    .counter_data
                    .map(|_| view.meter_counts(meter, Selection::Range(cells.clone())))
                    .transpose()?
                    .unwrap_or_default();
                for (position, cell) in cells.enumerate() {
                    sink(Entity::MeterEntry(MeterEntry {
                        meter_id: array.id,
                        index: array.cells.encode(cell),
                        config: view.meter_config(meter, cell).map(encode_meter),
                        counter_data: colors.get(position).map(encode_colors),
                    }))?;
                }
            }
        }
        Ok(())
    }

    pub(super) fn read_registers(&self, view: View<'_>, query: &RegisterEntry, sink: Sink<'_>) -> Result<(), Fault> {
        for array in self.readable(&self.binding.registers, query.register_id)? {
            for cells in batches(&array.cells, query.register_id, query.index)? {
                for (cell, value) in
                    cells.clone().zip(view.values(RegisterId::new(array.index), Selection::Range(cells))?)
                {
                    let (index, data) = (array.cells.encode(cell), Some(array.shape.encode(&value)));
                    sink(Entity::RegisterEntry(RegisterEntry { register_id: array.id, index, data }))?;
                }
            }
        }
        Ok(())
    }
}

/// The cells that a query selects, in batches. The wildcard id selects all, whatever the index.
fn batches(array: &Array, id: u32, index: Option<v1::Index>) -> Result<impl Iterator<Item = Range<u32>>, Fault> {
    let cells = array.decode(index.filter(|_| id != 0))?.map_or(0..array.size, |cell| cell..cell + 1);
    let end = cells.end;
    Ok(cells.step_by(CELLS_PER_QUERY).map(move |first| first..end.min(first + CELLS_PER_QUERY as u32)))
}

pub(super) fn decode_count(data: CounterData) -> Result<Count, Fault> {
    Ok(Count { packets: natural("packet_count", data.packet_count)?, bytes: natural("byte_count", data.byte_count)? })
}

pub(super) fn encode_count(count: &Count) -> CounterData {
    CounterData { packet_count: count.packets as i64, byte_count: count.bytes as i64 }
}

pub(super) fn decode_meter(config: Option<v1::MeterConfig>, two_colors: bool) -> Result<Option<MeterConfig>, Fault> {
    let Some(v1::MeterConfig { cir, cburst, pir, pburst, eburst }) = config else { return Ok(None) };
    if eburst != 0 {
        return Err(invalid("eburst is only for single-rate three-colour meters"));
    }
    if two_colors && (cir, cburst) != (pir, pburst) {
        return Err(invalid("a single-rate meter needs pir equal to cir, and pburst equal to cburst"));
    }
    Ok(Some(MeterConfig {
        committed_per_second: natural::<u64>("cir", cir)? as f64,
        committed_burst: natural("cburst", cburst)?,
        peak_per_second: natural::<u64>("pir", pir)? as f64,
        peak_burst: natural("pburst", pburst)?,
    }))
}

pub(super) fn encode_meter(config: MeterConfig) -> v1::MeterConfig {
    v1::MeterConfig {
        cir: config.committed_per_second.round() as i64,
        cburst: config.committed_burst.try_into().unwrap_or(i64::MAX),
        pir: config.peak_per_second.round() as i64,
        pburst: config.peak_burst.try_into().unwrap_or(i64::MAX),
        eburst: 0,
    }
}

pub(super) fn resets_colors(colors: Option<MeterCounterData>) -> Result<bool, Fault> {
    let Some(MeterCounterData { green, yellow, red }) = colors else { return Ok(false) };
    if [green, yellow, red].into_iter().flatten().any(|count| count != CounterData::default()) {
        return Err(invalid("the counts of a meter's colours can only be reset to 0"));
    }
    Ok(true)
}

pub(super) fn encode_colors(colors: &[Count; 3]) -> MeterCounterData {
    let [green, yellow, red] = colors.each_ref().map(encode_count).map(Some);
    MeterCounterData { green, yellow, red }
}
