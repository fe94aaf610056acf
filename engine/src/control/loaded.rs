//! A program with everything that the control thread keeps for it.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use millrace_ir::control::{Crc, Error, Notice, Op, Target};
use millrace_ir::limits::MAX_PACKET_BYTES;
use millrace_ir::schema::{HashKind, Table};
use millrace_ir::{Bits, HashData, HashId, Program, Schema, Statement, TableId};

use super::idle::Timers;
use super::stores::Stores;
use super::write::Mode;
use super::{Common, no_memory};
use crate::instance::{Instance, State};
use crate::limits::MAX_HASH_BYTES;
use crate::run::Pool;
use crate::state::Layout;
use crate::state::records::Records;
use crate::{Backend, arch, jit};

/// The words of the arena that are set aside for groups, sessions and other lists.
const LIST_WORDS: usize = 1 << 23;

pub(super) struct Loaded {
    pub instance: Arc<Instance>,
    pub records: Records,
    pub stores: Stores,
    /// For each table.
    pub timers: Vec<Option<Timers>>,
}

impl Loaded {
    pub fn new(common: &Common, program: Program, generation: u64, before: Option<&Instance>) -> Result<Self, Error> {
        millrace_ir::verify(&program).map_err(|error| Error::Invalid(error.to_string()))?;
        check_hash_inputs(&program)?;
        let (schema, lanes) = (&program.schema, common.options.workers + 1);
        let layout = Layout::new(schema);
        let records = Records::new(arena_words(schema, &layout)).map_err(no_memory)?;
        let state = State::new(schema, layout, records.arena.clone(), lanes, before).map_err(no_memory)?;
        let mut stores = Stores::new(&state.layout, schema, &common.domain)?;
        stores.publish(&state.views);
        let flow = arch::link(&program, &common.options)?;
        let target = jit::Target {
            program: &program,
            flow: &flow,
            state: &state,
            shared: &common.shared,
            seeds: &stores.seeds(),
            generation,
            workers: common.options.workers,
        };
        let code = (common.options.backend == Backend::Jit).then(|| jit::compile(&target)).transpose()?;
        let pool = Pool::new(lanes, flow.state_words()).map_err(no_memory)?;
        let timers = schema.tables.iter().map(|table| table.idle_timeout.then(Timers::default)).collect();
        let initial = initial_ops(schema);
        let instance =
            Instance { generation, program: Arc::new(program), flow, state, code, pool, queued: AtomicUsize::new(0) };
        let mut loaded = Self { instance: Arc::new(instance), records, stores, timers };
        loaded.write(common, &initial, Mode::Staged)?;
        Ok(loaded)
    }

    pub fn tick(&mut self, now: u64) -> Vec<Notice> {
        self.stores.tick(now);
        let tables = self.timers.iter_mut().zip(&self.instance.state.activity).enumerate();
        tables
            .filter_map(|(index, (timers, activity))| {
                let slots = timers.as_mut()?.sweep(activity.as_ref()?, now);
                (!slots.is_empty()).then(|| Notice::Idle { table: TableId::new(index), slots })
            })
            .collect()
    }
}

/// Room for every table and profile to be full of its longest action twice over, as when one write changes it all.
fn arena_words(schema: &Schema, layout: &Layout) -> usize {
    let words = |table: &Table| {
        let actions = table.actions.iter().map(|each| &schema.actions[each.action.index()]);
        let longest = actions.map(|action| action.params.iter().map(|param| Bits::limbs_for(param.width)).sum()).max();
        let members = table.profile.map_or(0, |profile| schema.profiles[profile.index()].size);
        (table.capacity() as usize + members as usize + 1) * (longest.unwrap_or(0_usize) + 2) * 4
    };
    let with_records = schema.tables.iter().zip(&layout.tables).filter(|(_, layout)| layout.packing.is_none());
    with_records.map(|(table, _)| words(table)).sum::<usize>() + LIST_WORDS
}

fn initial_ops(schema: &Schema) -> Vec<Op> {
    let defaults = (0..).zip(&schema.tables).map(|(index, table)| Op::Default {
        table: TableId(index),
        target: table.default_action.clone().map(Target::Call),
    });
    let hashes = (0..).zip(&schema.hashes).map(|(index, custom)| match custom.kind {
        HashKind::Crc(width) => Op::Crc { hash: HashId(index), crc: Crc::standard(width) },
        HashKind::Toeplitz => Op::ToeplitzKey { hash: HashId(index), key: vec![0] },
    });
    defaults.chain(hashes).collect()
}

/// Workers gather the input of a hash in a buffer of fixed size.
fn check_hash_inputs(program: &Program) -> Result<(), Error> {
    for (statement, source) in program.blocks.iter().flat_map(|block| &block.statements) {
        let Statement::Hash(hash) = statement else { continue };
        let bits = hash.inputs.iter().map(|input| match &input.data {
            HashData::Value(value) => u64::from(value.width),
            HashData::Varbit(varbit) => program.width(varbit.value).into(),
            HashData::Payload => u64::from(MAX_PACKET_BYTES) * 8,
        });
        if bits.sum::<u64>() > MAX_HASH_BYTES as u64 * 8 {
            let place = source.map_or_else(String::new, |id| format!("{}: ", program.sources[id.index()]));
            return Err(Error::Invalid(format!(
                "{place}a hash may read more than the limit of {MAX_HASH_BYTES} bytes"
            )));
        }
    }
    Ok(())
}
