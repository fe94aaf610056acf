//! What is attached to a table entry: its direct counter and meter, and the time since it was last hit.

use millrace_ir::control::Selection;
use millrace_ir::{CounterId, MeterId, TableId};
use millrace_proto::v1::entity::Entity;
use millrace_proto::v1::table_entry::IdleTimeout;
use millrace_proto::v1::{self, DirectCounterEntry, DirectMeterEntry, TableEntry};

use super::arrays::{decode_count, decode_meter, encode_colors, encode_count, encode_meter, resets_colors};
use super::tables::{check_default, decode_key, encode_key};
use super::{Sink, Translator};
use crate::p4runtime::binding::{Meter, Object, Table};
use crate::p4runtime::fault::{Fault, invalid};
use crate::p4runtime::limits::CELLS_PER_QUERY;
use crate::store::{Direct, Entry, EntryData, ErrorKind, Target, Update, View};

/// What to read with each entry.
#[derive(Clone, Copy, Default)]
pub(super) struct Wanted {
    counter: bool,
    meter: bool,
    colors: bool,
    idle: bool,
}

impl Wanted {
    pub fn by(query: &TableEntry) -> Self {
        Self {
            counter: query.counter_data.is_some(),
            meter: query.meter_config.is_some(),
            colors: query.meter_counter_data.is_some(),
            idle: query.time_since_last_hit.is_some(),
        }
    }
}

pub(super) struct Resources {
    counter: Option<v1::CounterData>,
    meter: Option<v1::MeterConfig>,
    colors: Option<v1::MeterCounterData>,
    idle: Option<IdleTimeout>,
}

impl Resources {
    pub fn add_to(self, entry: &mut TableEntry) {
        entry.counter_data = self.counter;
        entry.meter_config = self.meter;
        entry.meter_counter_data = self.colors;
        entry.time_since_last_hit = self.idle;
    }
}

type Visitor<'a> = &'a mut dyn FnMut(&Entry, Resources) -> Result<(), Fault>;

impl Translator<'_> {
    pub(super) fn direct_counter(&self, table: &Object<Table>) -> Option<&Object<TableId>> {
        self.binding.direct_counters.iter().find(|counter| TableId::index(***counter) == table.index)
    }

    pub(super) fn direct_meter(&self, table: &Object<Table>) -> Option<&Object<Meter<TableId>>> {
        self.binding.direct_meters.iter().find(|meter| meter.cells.index() == table.index)
    }

    /// The resources given inside a table entry. Its meter is reset unless it is configured.
    pub(super) fn decode_direct(
        &self,
        table: &Object<Table>,
        entry: &TableEntry,
        data: &EntryData,
    ) -> Result<Direct, Fault> {
        let skips = |what: &str, skips: fn(&millrace_ir::schema::ActionRef) -> bool| {
            let Some(Target::Call(call)) = &data.target else { return Ok(()) };
            match self.program.schema().tables[table.index]
                .actions
                .iter()
                .any(|used| used.action == call.action && skips(used))
            {
                true => Err(invalid(format!("the action does not use the direct {what} of {}", table.name))),
                false => Ok(()),
            }
        };
        let mut direct = Direct { meter: Some(None), ..Direct::default() };
        if entry.counter_data.is_some() {
            skips("counter", |used| used.skips_direct_counter)?;
            direct.counter = self.counter_update(table, entry.counter_data)?.counter;
        }
        if entry.meter_config.is_some() || entry.meter_counter_data.is_some() {
            skips("meter", |used| used.skips_direct_meter)?;
            direct = Direct {
                counter: direct.counter,
                ..self.meter_update(table, entry.meter_config, entry.meter_counter_data)?
            };
        }
        Ok(direct)
    }

    fn counter_update(&self, table: &Object<Table>, data: Option<v1::CounterData>) -> Result<Direct, Fault> {
        self.direct_counter(table).ok_or_else(|| lacks(table, "counter"))?;
        Ok(Direct { counter: data.map(decode_count).transpose()?, ..Direct::default() })
    }

    fn meter_update(
        &self,
        table: &Object<Table>,
        config: Option<v1::MeterConfig>,
        colors: Option<v1::MeterCounterData>,
    ) -> Result<Direct, Fault> {
        let meter = self.direct_meter(table).ok_or_else(|| lacks(table, "meter"))?;
        Ok(Direct {
            counter: None,
            meter: Some(decode_meter(config, meter.two_colors)?),
            reset_colors: resets_colors(colors)?,
        })
    }

    pub(super) fn write_direct_counter(&self, entry: &DirectCounterEntry) -> Result<Update, Fault> {
        self.write_direct(&entry.table_entry, |table| self.counter_update(table, entry.data))
    }

    pub(super) fn write_direct_meter(&self, entry: &DirectMeterEntry) -> Result<Update, Fault> {
        self.write_direct(&entry.table_entry, |table| self.meter_update(table, entry.config, entry.counter_data))
    }

    fn write_direct(
        &self,
        entry: &Option<TableEntry>,
        direct: impl FnOnce(&Object<Table>) -> Result<Direct, Fault>,
    ) -> Result<Update, Fault> {
        let entry = entry.as_ref().ok_or_else(|| invalid("table_entry must say whose resource this is"))?;
        let table = self.writable(&self.binding.tables, entry.table_id)?;
        let key = if entry.is_default_action {
            check_default(entry).map(|()| None)?
        } else {
            Some(decode_key(table, entry)?)
        };
        Ok(Update::Direct { table: TableId::new(table.index), key, direct: direct(table)? })
    }

    pub(super) fn read_direct_counters(
        &self,
        view: View<'_>,
        query: &DirectCounterEntry,
        sink: Sink<'_>,
    ) -> Result<(), Fault> {
        let wanted = Wanted { counter: true, ..Wanted::default() };
        self.read_direct(view, &query.table_entry, wanted, |key, found| {
            sink(Entity::DirectCounterEntry(DirectCounterEntry { table_entry: Some(key), data: found.counter }))
        })
    }

    pub(super) fn read_direct_meters(
        &self,
        view: View<'_>,
        query: &DirectMeterEntry,
        sink: Sink<'_>,
    ) -> Result<(), Fault> {
        let wanted = Wanted { meter: true, colors: query.counter_data.is_some(), ..Wanted::default() };
        self.read_direct(view, &query.table_entry, wanted, |key, Resources { meter, colors, .. }| {
            sink(Entity::DirectMeterEntry(DirectMeterEntry {
                table_entry: Some(key),
                config: meter,
                counter_data: colors,
            }))
        })
    }

    fn read_direct(
        &self,
        view: View<'_>,
        query: &Option<TableEntry>,
        wanted: Wanted,
        mut emit: impl FnMut(TableEntry, Resources) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let all = TableEntry::default();
        let query = query.as_ref().unwrap_or(&all);
        for table in self.tables_of(query)? {
            let (has, what) = match wanted.counter {
                true => (self.direct_counter(table).is_some(), "counter"),
                false => (self.direct_meter(table).is_some(), "meter"),
            };
            if !has && query.table_id != 0 {
                return Err(lacks(table, what));
            }
            if has {
                let found =
                    self.scan(view, table, query, wanted, &mut |entry, found| emit(encode_key(table, entry), found))?;
                if found == 0 && (!query.r#match.is_empty() || query.priority != 0) {
                    return Err(Fault::new(ErrorKind::NotFound, format!("{} has no entry with this key", table.name)));
                }
            }
        }
        Ok(())
    }

    /// Visits the entries that `query` selects, asking the dataplane about many at a time. Returns how many there were.
    pub(super) fn scan(
        &self,
        view: View<'_>,
        table: &Object<Table>,
        query: &TableEntry,
        wanted: Wanted,
        visit: Visitor<'_>,
    ) -> Result<usize, Fault> {
        let counter =
            self.direct_counter(table).filter(|_| wanted.counter).map(|counter| CounterId::new(counter.index));
        let meter = self.direct_meter(table).map(|meter| MeterId::new(meter.index));
        let timed = (wanted.idle && table.idle_timeout).then(|| TableId::new(table.index));
        let (mut entries, mut total) = (self.select(view, table, query)?, 0);
        loop {
            let batch: Vec<Entry> = entries.by_ref().take(CELLS_PER_QUERY).collect();
            if batch.is_empty() {
                return Ok(total);
            }
            total += batch.len();
            let slots = || Selection::List(batch.iter().map(|entry| entry.slot).collect());
            let counts = counter.map(|counter| view.counts(counter, slots())).transpose()?.unwrap_or_default();
            let colors = meter.filter(|_| wanted.colors).map(|meter| view.meter_counts(meter, slots()));
            let colors = colors.transpose()?.unwrap_or_default();
            let idle = timed.map(|table| view.idle_times(table, slots())).transpose()?.unwrap_or_default();
            for (position, entry) in batch.iter().enumerate() {
                let resources = Resources {
                    counter: counts.get(position).map(encode_count),
                    meter: meter
                        .filter(|_| wanted.meter)
                        .and_then(|meter| view.meter_config(meter, entry.slot))
                        .map(encode_meter),
                    colors: colors.get(position).map(encode_colors),
                    idle: idle.get(position).map(|&elapsed| IdleTimeout { elapsed_ns: elapsed as i64 }),
                };
                visit(entry, resources)?;
            }
        }
    }
}

fn lacks(table: &Object<Table>, what: &str) -> Fault {
    invalid(format!("{} has no direct {what}", table.name))
}
