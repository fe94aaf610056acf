//! DPDK's lookup libraries, as `peers/lookups.c` wraps them. Entry `i` has the value `i + 1`.

use std::ffi::{CStr, c_int, c_void};
use std::marker::PhantomData;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result};
use millrace_tables::MAX_BATCH;

use super::dpdk::Library;
use crate::data::routes::Prefix;
use crate::data::rules::{FiveTuple, Flow};

#[repr(C)]
struct Raw {
    batch: unsafe extern "C" fn(*mut Raw, *const c_void, *mut u32, u32),
    select: unsafe extern "C" fn(*mut Raw, u32) -> c_int,
    destroy: unsafe extern "C" fn(*mut Raw),
}

#[repr(C)]
struct Route([u8; 16], u32);

/// The key of `rte_acl`, in network byte order.
#[repr(C)]
pub struct AclKey([u8; 4], [u32; 2], [u16; 2]);

impl From<&Flow> for AclKey {
    fn from(flow: &Flow) -> Self {
        Self([flow.protocol, 0, 0, 0], [flow.source, flow.destination].map(u32::to_be), flow.ports.map(u16::to_be))
    }
}

/// A table of DPDK's with keys of type `K`.
pub struct Lookup<K> {
    raw: *mut Raw,
    pub build_time: Duration,
    key: PhantomData<K>,
}

fn routes<const BITS: u32>(prefixes: &[Prefix<BITS>]) -> Vec<Route> {
    prefixes.iter().map(|prefix| Route(prefix.address.to_be_bytes(), prefix.length)).collect()
}

pub fn fib(library: Library, prefixes: &[Prefix<32>]) -> Result<Lookup<u32>> {
    // SAFETY: these are the types of the function and of its table's keys.
    unsafe { Lookup::new(library, c"fib_new", &routes(prefixes)) }
}

pub fn fib6(library: Library, prefixes: &[Prefix<128>]) -> Result<Lookup<[u8; 16]>> {
    // SAFETY: these are the types of the function and of its table's keys.
    unsafe { Lookup::new(library, c"fib6_new", &routes(prefixes)) }
}

pub fn hash(library: Library, keys: &[u64]) -> Result<Lookup<u64>> {
    // SAFETY: these are the types of the function and of its table's keys.
    unsafe { Lookup::new(library, c"hash_new", keys) }
}

pub fn acl(library: Library, rules: &[FiveTuple]) -> Result<Lookup<AclKey>> {
    let ends = |rule: &FiveTuple| {
        let protocol = rule.protocol.map_or((0, 255), |protocol| (protocol.into(), protocol.into()));
        let [source, destination] = [rule.source, rule.destination]
            .map(|prefix| (prefix.address as u32, (prefix.address | prefix.host_bits()) as u32));
        let [from, to] = rule.ports.map(|(low, high)| (low.into(), high.into()));
        let fields: [(u32, u32); 5] = [protocol, source, destination, from, to];
        [fields.map(|field| field.0), fields.map(|field| field.1)]
    };
    // SAFETY: these are the types of the function and of its table's keys.
    unsafe { Lookup::new(library, c"acl_new", &rules.iter().map(ends).collect::<Vec<_>>()) }
}

impl<K> Lookup<K> {
    /// # Safety
    /// The function takes entries of type `E`, and makes a table with keys of type `K`.
    unsafe fn new<E>(library: Library, name: &CStr, entries: &[E]) -> Result<Self> {
        // SAFETY: the caller's promise.
        let new = unsafe { library.function::<extern "C" fn(*const E, u32) -> *mut Raw>(name)? };
        let start = Instant::now();
        let raw = Some(new(entries.as_ptr(), entries.len() as u32)).filter(|raw| !raw.is_null());
        Ok(Self {
            raw: raw.with_context(|| format!("{name:?} failed"))?,
            build_time: start.elapsed(),
            key: PhantomData,
        })
    }

    pub fn batch(&self, keys: &[K], out: &mut [u32]) {
        assert!(keys.len() == out.len() && keys.len() <= MAX_BATCH);
        // SAFETY: the table is alive, takes this many keys of this type, and writes as many results.
        unsafe { ((*self.raw).batch)(self.raw, keys.as_ptr().cast(), out.as_mut_ptr(), keys.len() as u32) }
    }

    /// Tries each scalar and vector implementation that this processor can run, and keeps the fastest.
    pub fn tune(&self, keys: &[K]) {
        // SAFETY: the table is alive, and a variant that it lacks is refused.
        let select = |variant| unsafe { ((*self.raw).select)(self.raw, variant) } == 0;
        let mut trials = Vec::new();
        for _ in 0..5 {
            for variant in (0..).take_while(|&variant| select(variant)) {
                let start = Instant::now();
                keys.chunks(MAX_BATCH).take(2048).for_each(|keys| self.batch(keys, &mut [0; MAX_BATCH][..keys.len()]));
                trials.push((start.elapsed(), variant));
            }
        }
        select(trials.into_iter().min().map_or(0, |(_, variant)| variant));
    }
}

impl<K> Drop for Lookup<K> {
    fn drop(&mut self) {
        // SAFETY: the table is alive, and is not used again.
        unsafe { ((*self.raw).destroy)(self.raw) }
    }
}
