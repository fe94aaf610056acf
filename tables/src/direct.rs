//! An array with a cell for every key.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use crate::rule::Pattern;
use crate::table::Structure;
use crate::{Region, Result, Shape, View};

/// The widest exact key that is used as an index.
pub const MAX_BITS: usize = 16;

pub struct Direct(Arc<Region>);

impl Direct {
    pub fn new(shape: &Shape, view: &View) -> Result<Self> {
        let bits: u32 = shape.fields().iter().map(|field| field.bits).sum();
        Ok(Self::publish(Region::new(4 << bits)?, view))
    }

    fn publish(region: Region, view: &View) -> Self {
        view.publish(region.as_ptr(), 0);
        Self(Arc::new(region))
    }

    fn replace(&self, pattern: &Pattern, value: u32) -> Option<u32> {
        Some(self.0.cells()[pattern.low[0] as usize].swap(value, Ordering::Release)).filter(|&old| old != 0)
    }
}

impl Structure for Direct {
    fn get(&self, pattern: &Pattern) -> Option<u32> {
        Some(self.0.cells()[pattern.low[0] as usize].load(Ordering::Relaxed)).filter(|&value| value != 0)
    }

    fn insert(&mut self, pattern: &Pattern, value: u32) -> Result<Option<u32>> {
        Ok(self.replace(pattern, value))
    }

    fn remove(&mut self, pattern: &Pattern) -> Option<u32> {
        self.replace(pattern, 0)
    }

    fn duplicate(&self, view: Arc<View>) -> Result<Box<dyn Structure>> {
        Ok(Box::new(Self::publish(self.0.copy(self.0.len(), self.0.len())?, &view)))
    }

    fn maintain(&mut self) {}

    fn memory(&self) -> usize {
        self.0.len()
    }

    fn shared(&self) -> Arc<Region> {
        self.0.clone()
    }
}

/// # Safety
/// As for [`View::lookup`], on a direct table.
#[inline(always)]
pub unsafe fn lookup(view: &View, key: u64) -> u32 {
    // SAFETY: the array is alive, and has a cell for every key without stray bits.
    unsafe { (*view.root().0.cast::<AtomicU32>().add(key as usize)).load(Ordering::Acquire) }
}
