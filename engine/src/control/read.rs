//! Reads counters, registers and timers. No worker is held up.

use millrace_ir::control::{Error, Lookups, MAX_READ, Reply, Selection, Statistics};
use millrace_ir::{CounterId, MeterId, RegisterId, TableId};

use super::Common;
use super::check::{item, require};
use super::loaded::Loaded;
use crate::run::Tally;

fn read<T>(selection: &Selection, cells: u32, mut get: impl FnMut(u32) -> T) -> Result<Vec<T>, Error> {
    let (range, list) = match selection {
        Selection::Range(range) => (range.clone(), &[][..]),
        Selection::List(list) => (0..0, &list[..]),
    };
    require(range.len() + list.len() <= MAX_READ, "too many cells are read at once")?;
    let indices = range.chain(list.iter().copied());
    indices.map(|cell| require(cell < cells, "the index is out of range").map(|()| get(cell))).collect()
}

impl Loaded {
    pub fn read_counter(&self, counter: CounterId, cells: &Selection) -> Result<Reply, Error> {
        let counters = item(&self.instance.state.counters, counter.index())?;
        read(cells, counters.cells, |cell| counters.get(cell)).map(Reply::Counts)
    }

    pub fn read_meter_counts(&self, meter: MeterId, cells: &Selection) -> Result<Reply, Error> {
        let meters = item(&self.instance.state.meters, meter.index())?;
        read(cells, meters.cells, |cell| meters.counts(cell)).map(Reply::MeterCounts)
    }

    pub fn read_register(&self, common: &Common, register: RegisterId, cells: &Selection) -> Result<Reply, Error> {
        let registers = item(&self.instance.state.registers, register.index())?;
        let get = |cell| common.shared.lock.hold_if(registers.needs_lock(), || registers.get(cell));
        read(cells, registers.cells, get).map(Reply::Values)
    }

    pub fn read_idle_times(&mut self, common: &Common, table: TableId, slots: &Selection) -> Result<Reply, Error> {
        let capacity = item(&self.instance.program.schema.tables, table.index())?.capacity();
        let (Some(timers), Some(activity)) =
            (&mut self.timers[table.index()], &self.instance.state.activity[table.index()])
        else {
            return Err(Error::Invalid("the table has no idle timeouts".into()));
        };
        read(slots, capacity + 1, |slot| timers.idle_time(activity, slot, common.now)).map(Reply::IdleTimes)
    }
}

pub(super) fn statistics(common: &Common, running: Option<&Loaded>) -> Statistics {
    let total = |tally| common.shared.total(common.options.workers, tally);
    let lookups = running.map(|running| &running.instance.state.lookups);
    let counts = lookups.into_iter().flat_map(|lookups| (0..lookups.cells).map(|table| lookups.get(table)));
    // In this order, since a pass is handed over only after it has spawned.
    let (handed_over, spawned) = (total(Tally::HandedOver), total(Tally::Spawned));
    Statistics {
        tables: counts.map(|count| Lookups { hits: count.packets, misses: count.bytes }).collect(),
        queues: common.shared.shapers.states(),
        copies: spawned.saturating_sub(handed_over),
        multicast_replicas: total(Tally::Replicas),
        clones: total(Tally::Clones),
        resubmissions: total(Tally::Resubmissions),
        recirculations: total(Tally::Recirculations),
    }
}
