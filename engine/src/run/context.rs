//! What a pass can reach besides its packet. Compiled code and the interpreter both work through this.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Acquire;

use millrace_ir::limits::MAX_PACKET_BYTES;
use millrace_ir::{Algorithm, MeterId};

use super::copies::{Budgets, Job, Lineage};
use super::queues::Queues;
use super::{Shared, driver::Driver};
use crate::flow::CopyInput;
use crate::hash::{self, BitWriter, CrcTable};
use crate::instance::Instance;
use crate::interpreter::Tracer;
use crate::limits::{MAX_COPIES, MAX_HASH_BYTES};
use crate::packet::SCOUTED_SITES;
use crate::state::{Rules, Views};
use crate::{Packet, Sink, TAILROOM};

const MAX_PACKET: usize = MAX_PACKET_BYTES as usize;

/// What a worker keeps from batch to batch. Everything is allocated at its full size from the start.
pub(crate) struct Local {
    pub(super) lane: usize,
    /// The copies that have yet to run, oldest first.
    pub(super) jobs: VecDeque<Job>,
    pub(super) budgets: Budgets,
    pub(super) queues: Queues,
    /// For a packet that outgrows its headroom. It ends at the same place, whatever its length.
    spill: Box<[u8]>,
    pub hash_input: BitWriter,
    pub random: fastrand::Rng,
    round_robin: u64,
}

impl Local {
    /// The most that a packet in the spill buffer can grow by.
    pub const SPILL_HEADROOM: usize = MAX_PACKET;

    pub fn new(lane: usize, seed: u64) -> Self {
        Self {
            lane,
            jobs: VecDeque::with_capacity(MAX_COPIES.into()),
            budgets: Budgets::new(),
            queues: Queues::new(),
            spill: vec![0; Self::SPILL_HEADROOM + MAX_PACKET + TAILROOM].into(),
            hash_input: BitWriter::with_capacity(MAX_HASH_BYTES),
            random: fastrand::Rng::with_seed(seed.wrapping_add(lane as u64)),
            round_robin: 0,
        }
    }
}

/// One program and one configuration, for the length of a batch.
#[repr(C)]
pub(crate) struct Context<'a> {
    /// The executor stops before this packet. Whatever needs the driver's attention makes it null.
    pub end: *const Packet<'static>,
    /// Indexes `Flow::entries`.
    pub entry: usize,
    pub now: u64,
    pub lane: usize,
    pub views: Views,
    /// The variables that the entry restores, as the executor gave them to `spawn`.
    pub restored: *const u64,
    pub inputs: [u64; CopyInput::COUNT],
    /// The compiled code's memory for this worker, and this worker's lane of `State::lookups`.
    pub frame: *mut u8,
    pub lookups: *mut u8,
    pub any_port_shaped: bool,
    /// A bit for each site whose keys the scout is to collect, and how many it has collected for each.
    pub scouting: u64,
    pub scouted: [u32; SCOUTED_SITES],
    pub instance: &'a Instance,
    pub shared: &'a Shared,
    pub local: &'a mut Local,
    pub sink: &'a mut dyn Sink,
    pub tracer: Option<&'a mut Tracer>,
    /// `None` while a received packet has spawned nothing.
    pub(super) lineage: Option<Lineage>,
    /// Where the packet was before it moved to the spill buffer.
    pub(super) spilt_from: Option<(*mut u8, u32)>,
    pub holds_lock: bool,
}

impl<'a> Context<'a> {
    /// # Safety
    /// For `'a`, this thread is inside as a reader, or is the control thread. The driver's lane is this thread's.
    pub(super) unsafe fn new(driver: &'a mut Driver<'_>, instance: &'a Instance) -> Self {
        Self {
            end: std::ptr::null(),
            entry: 0,
            now: driver.now,
            lane: driver.local.lane,
            views: instance.state.views.load(Acquire),
            restored: std::ptr::null(),
            inputs: [0; _],
            frame: instance.code.as_ref().map_or(std::ptr::null_mut(), |code| code.frame(driver.local.lane)),
            lookups: instance.state.lookups.lanes.start(driver.local.lane),
            any_port_shaped: driver.shared.shapers.any_shaped(),
            scouting: 0,
            scouted: [0; _],
            instance,
            shared: driver.shared,
            local: driver.local,
            sink: driver.sink,
            tracer: driver.tracer.as_deref_mut(),
            lineage: None,
            spilt_from: None,
            holds_lock: false,
        }
    }

    pub fn rules(&self) -> Rules<'a> {
        // SAFETY: `new` loaded these views from this instance, under its caller's promise.
        unsafe { Rules::new(&self.instance.state.layout, &self.instance.state.arena, self.views) }
    }

    /// Moves a packet to where it has `SPILL_HEADROOM` to grow into, and returns its first byte there.
    ///
    /// # Safety
    /// These are the current packet's `data` and `len`.
    pub unsafe fn spill(&mut self, data: *mut u8, len: u32) -> *mut u8 {
        self.end = std::ptr::null();
        self.spilt_from.get_or_insert((data, len));
        let place = self.local.spill[Local::SPILL_HEADROOM + MAX_PACKET - len as usize..].as_mut_ptr();
        // SAFETY: both ranges have `len` bytes. They overlap if the packet has been spilt before.
        unsafe { place.copy_from(data, len as usize) };
        place
    }

    pub fn begin_atomic(&mut self) {
        if !std::mem::replace(&mut self.holds_lock, true) {
            self.shared.lock.lock();
        }
    }

    pub fn end_atomic(&mut self) {
        if std::mem::take(&mut self.holds_lock) {
            self.shared.lock.unlock();
        }
    }

    /// The colour, or `None` if there is no such cell.
    pub fn meter(&self, meter: MeterId, cell: u64, before: u64, bytes: u64) -> Option<u64> {
        let meters = &self.instance.state.meters[meter.index()];
        (cell < meters.cells.into()).then(|| meters.execute(self.lane, cell as u32, before, bytes, self.now))
    }

    /// Hashes what `hash_input` holds, and empties it.
    pub fn finish_hash(&mut self, algorithm: Algorithm, pad_left: bool) -> u64 {
        let mut input = std::mem::take(&mut self.local.hash_input);
        let hash = self.hash(algorithm, input.padded(pad_left));
        input.clear();
        self.local.hash_input = input;
        hash
    }

    pub fn hash(&mut self, algorithm: Algorithm, bytes: &[u8]) -> u64 {
        match algorithm {
            Algorithm::Custom(id) => {
                let parameters = self.rules().hash(id);
                match <&[u64; CrcTable::WORDS]>::try_from(parameters) {
                    Ok(table) => CrcTable::hash_with(table, bytes),
                    Err(_) => hash::toeplitz(parameters, bytes),
                }
            }
            Algorithm::RoundRobin => {
                self.local.round_robin += 1;
                self.local.round_robin - 1
            }
            _ => hash::fixed(algorithm, bytes).unwrap_or_else(|| self.local.random.u64(..)),
        }
    }
}
