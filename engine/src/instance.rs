//! A loaded program, with all of it that workers touch.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicPtr, AtomicUsize};

use millrace_ir::schema::{Cells, Info};
use millrace_ir::{Program, Schema};
use millrace_tables::View;

use crate::flow::Flow;
use crate::jit::Code;
use crate::run::Pool;
use crate::state::records::Arena;
use crate::state::{Counters, Lanes, Layout, Meters, Registers};

pub(crate) struct Instance {
    /// Tells this program's notices from those of the ones before it.
    pub generation: u64,
    pub program: Arc<Program>,
    pub flow: Flow,
    pub state: State,
    /// `None` if the interpreter runs it.
    pub code: Option<Code>,
    pub pool: Pool,
    /// The copies that wait in shaped queues. They finish under this program even if another has taken over.
    pub queued: AtomicUsize,
}

/// The memory whose addresses are compiled into the code.
pub(crate) struct State {
    pub layout: Layout,
    pub arena: Arc<Arena>,
    /// The current `Views`.
    pub views: AtomicPtr<*const View>,
    pub counters: Vec<Arc<Counters>>,
    pub meters: Vec<Arc<Meters>>,
    pub registers: Vec<Arc<Registers>>,
    /// A cell for each table, with its hits for packets and its misses for bytes. Hidden tables are not counted.
    pub lookups: Counters,
    /// For a table with idle timeouts, a byte for each slot, which a hit sets.
    pub activity: Vec<Option<Lanes>>,
}

impl State {
    /// Shares with `before` each array that has the same name and shape there.
    pub fn new(
        schema: &Schema,
        layout: Layout,
        arena: Arc<Arena>,
        lanes: usize,
        before: Option<&Instance>,
    ) -> io::Result<Self> {
        let empty = Schema::default();
        let old = before.map_or(&empty, |before| &before.program.schema);
        let same = |(info, cells): (&Info, &Cells), (old_info, old_cells): (&Info, &Cells)| {
            info.name == old_info.name && shape(schema, cells) == shape(old, old_cells)
        };
        let counters = schema.counters.iter().map(|new| {
            let index = old.counters.iter().position(|old| same((&new.info, &new.cells), (&old.info, &old.cells)));
            let kept = before.zip(index).map(|(before, index)| &before.state.counters[index]);
            share(kept, || Counters::new(lanes, schema.cell_count(&new.cells)))
        });
        let meters = schema.meters.iter().map(|new| {
            let index = (old.meters.iter())
                .position(|old| same((&new.info, &new.cells), (&old.info, &old.cells)) && new.unit == old.unit);
            let kept = before.zip(index).map(|(before, index)| &before.state.meters[index]);
            share(kept, || Meters::new(lanes, schema.cell_count(&new.cells), new.unit))
        });
        let registers = schema.registers.iter().map(|new| {
            let index = (old.registers.iter())
                .position(|old| same((&new.info, &new.cells), (&old.info, &old.cells)) && new.initial == old.initial);
            let kept = before.zip(index).map(|(before, index)| &before.state.registers[index]);
            share(kept, || Registers::new(schema.cell_count(&new.cells), new.initial.clone()))
        });
        let activity = (schema.tables.iter())
            .map(|table| table.idle_timeout.then(|| Lanes::new(lanes, table.capacity() as usize + 1)).transpose());
        Ok(Self {
            layout,
            arena,
            views: AtomicPtr::default(),
            counters: counters.collect::<io::Result<_>>()?,
            meters: meters.collect::<io::Result<_>>()?,
            registers: registers.collect::<io::Result<_>>()?,
            lookups: Counters::new(lanes, schema.tables.len() as u32)?,
            activity: activity.collect::<io::Result<_>>()?,
        })
    }
}

/// The number of cells, and the name of the table that they belong to.
fn shape<'a>(schema: &'a Schema, cells: &Cells) -> (u32, Option<&'a str>) {
    let table = match cells {
        Cells::Direct(table) => Some(schema.tables[table.index()].info.name.as_str()),
        Cells::Indexed { .. } => None,
    };
    (schema.cell_count(cells), table)
}

fn share<T>(kept: Option<&Arc<T>>, make: impl FnOnce() -> io::Result<T>) -> io::Result<Arc<T>> {
    kept.cloned().map_or_else(|| make().map(Arc::new), Ok)
}
