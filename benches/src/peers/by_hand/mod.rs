//! The example programs written by hand over our tables: about the best that a compiler could do.
//!
//! They do all that the programs say, counters and ageing included, for any packet of 64 bytes that has an entry.

mod bridge;
mod firewall;
mod router;
mod vxlan;

use std::collections::HashMap;
use std::hash::Hash;
use std::time::{Duration, Instant};

use anyhow::Result;
use millrace_ir::control::Match;
use millrace_tables::{MAX_BATCH, Table, View};

use crate::data::workloads::{Entry, Kind, Workload};
use crate::rig::{BURST, Frame, Pipeline, Rig};

pub fn build(workload: &Workload) -> Result<Box<dyn Pipeline>> {
    Ok(match workload.kind {
        Kind::Router | Kind::Router6 => tuned(router::Router::new(workload)?, workload),
        Kind::Bridge => tuned(bridge::Bridge::new(workload)?, workload),
        Kind::Vxlan => tuned(vxlan::Gateway::new(workload)?, workload),
        Kind::Firewall => tuned(firewall::Firewall::new(workload)?, workload),
    })
}

/// How a packet passes through a program.
type Pass = u8;
/// Looks keys up as they come.
const ALONE: Pass = 0;
/// Only gathers keys for a batched lookup.
const SCOUT: Pass = 1;
/// Takes the results of that lookup.
const FINISH: Pass = 2;

trait Program: 'static {
    fn process<const PASS: Pass>(&mut self, packet: Packet);
    /// Looks up what has been gathered.
    fn resolve(&mut self);
}

struct Driver<P> {
    program: P,
    batched: bool,
}

/// Uses batched lookups if a trial shows them to be faster.
fn tuned(program: impl Program, workload: &Workload) -> Box<dyn Pipeline> {
    let (mut driver, mut rig) = (Driver { program, batched: false }, Rig::new(&workload.packets));
    let trials = [false, true].repeat(5).into_iter().map(|batched| {
        driver.batched = batched;
        let mut times: [Duration; 64] = std::array::from_fn(|_| rig.burst(&mut driver).1);
        times.sort_unstable();
        (times[times.len() / 2], batched)
    });
    driver.batched = trials.min().is_some_and(|(_, batched)| batched);
    Box::new(driver)
}

impl<P: Program> Driver<P> {
    #[inline(always)]
    fn run(&mut self, frames: &mut [Frame; BURST]) {
        for batch in frames.chunks_mut(MAX_BATCH) {
            if self.batched {
                batch.iter_mut().for_each(|frame| self.program.process::<SCOUT>(Packet(frame)));
                self.program.resolve();
                batch.iter_mut().for_each(|frame| self.program.process::<FINISH>(Packet(frame)));
            } else {
                batch.iter_mut().for_each(|frame| self.program.process::<ALONE>(Packet(frame)));
            }
        }
    }

    /// The JIT uses these instructions too.
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,movbe")]
    fn run_avx2(&mut self, frames: &mut [Frame; BURST]) {
        self.run(frames);
    }
}

impl<P: Program> Pipeline for Driver<P> {
    unsafe fn forward(&mut self, frames: &mut [Frame; BURST]) -> Duration {
        let start = Instant::now();
        #[cfg(target_arch = "x86_64")]
        if millrace_tables::Simd::detect() >= millrace_tables::Simd::Avx2 {
            // SAFETY: every processor of that level has the features.
            unsafe { self.run_avx2(frames) };
            return start.elapsed();
        }
        self.run(frames);
        start.elapsed()
    }
}

/// A frame with the room that [`Pipeline::forward`] promises. The programs stay within that.
struct Packet<'a>(&'a mut Frame);

impl Packet<'_> {
    #[inline(always)]
    fn get<const N: usize>(&self, at: usize) -> [u8; N] {
        // SAFETY: see the type.
        unsafe { self.0.data.add(at).cast::<[u8; N]>().read() }
    }

    #[inline(always)]
    fn set<const N: usize>(&mut self, at: usize, bytes: [u8; N]) {
        // SAFETY: see the type.
        unsafe { self.0.data.add(at).cast::<[u8; N]>().write(bytes) }
    }

    #[inline(always)]
    fn u16(&self, at: usize) -> u16 {
        u16::from_be_bytes(self.get(at))
    }

    #[inline(always)]
    fn u32(&self, at: usize) -> u64 {
        u32::from_be_bytes(self.get(at)).into()
    }

    #[inline(always)]
    fn u64(&self, at: usize) -> u64 {
        u64::from_be_bytes(self.get(at))
    }

    #[inline(always)]
    fn mac(&self, at: usize) -> u64 {
        self.u64(at) >> 16
    }
}

/// Ends a ones' complement sum.
#[inline(always)]
fn checksum(sum: u64) -> u16 {
    let (sum, carry) = (sum as u32).overflowing_add((sum >> 32) as u32);
    let sum = sum + u32::from(carry);
    !(sum.wrapping_add(sum.rotate_left(16)) >> 16) as u16
}

/// A table with keys of `WORDS` words, and room for a batch of them.
struct Site<const WORDS: usize> {
    view: *const View,
    keys: [[u64; WORDS]; MAX_BATCH],
    values: [u32; MAX_BATCH],
    gathered: usize,
    taken: usize,
    _table: Table,
}

impl<const WORDS: usize> Site<WORDS> {
    fn new(table: Table) -> Self {
        assert_eq!(table.shape().words(), WORDS);
        Self { view: table.view(), keys: [[0; _]; _], values: [0; _], gathered: 0, taken: 0, _table: table }
    }

    /// The value for a packed key, or `None` while scouting.
    #[inline(always)]
    fn lookup<const PASS: Pass>(&mut self, key: [u64; WORDS]) -> Option<usize> {
        let value = match PASS {
            SCOUT => {
                self.keys[self.gathered % MAX_BATCH] = key;
                self.gathered += 1;
                return None;
            }
            FINISH => {
                self.taken += 1;
                self.values[(self.taken - 1) % MAX_BATCH]
            }
            // SAFETY: we own the table, and nothing writes to it.
            _ => unsafe { (*self.view).lookup(&key) },
        };
        Some(value as usize)
    }

    fn resolve(&mut self) {
        if self.gathered > 0 {
            // SAFETY: we own the table, and nothing writes to it.
            unsafe { (*self.view).lookup_batch(self.keys.as_flattened(), &mut self.values[..self.gathered]) };
        }
        (self.gathered, self.taken) = (0, 0);
    }
}

/// The values of an entry's exact and prefix fields, joined.
fn key(entry: &Entry) -> u128 {
    entry.key.key.iter().fold(0, |joined, field| match field {
        Match::Exact(value) | Match::Lpm { value, .. } => {
            joined.unbounded_shl(value.width()) | u128::from(value.limb(1)) << 64 | u128::from(value.limb(0))
        }
        _ => joined,
    })
}

fn args<const N: usize>(entry: &Entry) -> [u64; N] {
    std::array::from_fn(|index| entry.call.args[index].limb(0))
}

/// Numbers different values from 1, so that entries can share them.
fn intern<T: Hash + Eq>(numbers: &mut HashMap<T, u32>, value: T) -> u32 {
    let next = numbers.len() as u32 + 1;
    *numbers.entry(value).or_insert(next)
}
