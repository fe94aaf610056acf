//! A compiled program, and the way into it.

use millrace_ir::TableId;
use millrace_ir::control::Error;
use millrace_tables::prefetch;

use super::codegen::Functions;
use super::frame::{self, Frame};
use super::lower::Operands;
use crate::run::Context;
use crate::state::Lanes;
use crate::{MAX_BATCH, Packet};

/// Too few packets to gain from looking up together.
const SMALLEST_SCOUTED_BATCH: usize = 4;

pub(crate) struct Code {
    functions: Functions,
    pub(super) operands: Operands,
    sites: Vec<TableId>,
    frames: Lanes,
    /// As in the `Frame`.
    pub(super) saved: usize,
    pub(super) state_words: Vec<usize>,
    needs_clock: bool,
}

impl Code {
    pub(super) fn new(
        functions: Functions,
        operands: Operands,
        sites: Vec<TableId>,
        frame: &Frame,
        workers: usize,
        needs_clock: bool,
    ) -> Result<Self, Error> {
        let frames = Lanes::new(workers + 1, frame.bytes).map_err(|error| Error::Exhausted(error.to_string()))?;
        Ok(Self {
            functions,
            operands,
            sites,
            frames,
            saved: frame.saved,
            state_words: frame.state_words.clone(),
            needs_clock,
        })
    }

    pub fn needs_clock(&self) -> bool {
        self.needs_clock
    }

    pub fn frame(&self, lane: usize) -> *mut u8 {
        self.frames.start(lane)
    }

    /// Runs passes from the context's entry until one needs the driver, and returns how many it ran.
    #[inline]
    pub fn run(&self, context: &mut Context, packets: &mut [Packet]) -> usize {
        assert!(!packets.is_empty());
        let function = match context.scouting {
            _ if context.entry != 0 || context.any_port_shaped => self.functions.general,
            0 => self.functions.unscouted,
            _ => self.functions.unshaped,
        };
        let range = packets.as_mut_ptr_range();
        context.end = range.end.cast();
        // SAFETY: the code was compiled from verified IR, for the instance of this context. It stays within the room
        // that each packet was promised, and returns a pointer just past one of the packets.
        unsafe { function(context, range.start.cast()).offset_from_unsigned(range.start.cast()) }
    }

    /// Looks up the keys of a whole batch in those tables that are large enough to gain from it.
    #[inline]
    pub fn scout(&self, context: &mut Context, packets: &mut [Packet]) {
        let Some(scout) = self.functions.scout.filter(|_| packets.len() >= SMALLEST_SCOUTED_BATCH) else { return };
        let views = context.views;
        // SAFETY: the context's views are alive, and there is one for each table.
        let view = |table: TableId| unsafe { &**views.add(table.index()) };
        let wanted = self.sites.iter().enumerate().map(|(site, &table)| u64::from(view(table).prefers_batch()) << site);
        context.scouting = wanted.sum();
        if context.scouting == 0 {
            return;
        }
        let range = packets.as_mut_ptr_range();
        context.end = range.end.cast();
        // SAFETY: as in `run`.
        unsafe { scout(context, range.start.cast()) };
        let state = &context.instance.state;
        for (site, &table) in self.sites.iter().enumerate().filter(|&(site, _)| context.scouted[site] > 0) {
            let (count, words) =
                (MAX_BATCH.min(context.scouted[site] as usize), state.layout.shapes[table.index()].words());
            // SAFETY: the frame is this worker's, and the scout has put `count` packed keys there, at most a batch.
            let results = unsafe {
                let keys =
                    std::slice::from_raw_parts(context.frame.add(frame::scouted_keys(site)).cast(), count * words);
                let results =
                    std::slice::from_raw_parts_mut(context.frame.add(frame::scouted_results(site)).cast(), count);
                view(table).lookup_batch(keys, results);
                results
            };
            prefetch_entries(context, table, results);
        }
    }
}

/// Starts fetching what the passes will touch of the entries that were found.
#[inline]
fn prefetch_entries(context: &Context, table: TableId, values: &[u32]) {
    let state = &context.instance.state;
    match (state.layout.tables[table.index()].packing, &state.activity[table.index()]) {
        (Some(packing), Some(activity)) => {
            let marks = activity.start(context.lane);
            values.iter().for_each(|&value| prefetch(marks.wrapping_add(packing.slot(value) as usize)));
        }
        (None, _) if state.arena.is_large() => {
            values.iter().for_each(|&record| prefetch(state.arena.base().wrapping_add(record as usize)));
        }
        _ => {}
    }
}
