//! The record of who holds each frame.

use std::sync::Arc;

use super::umem::{FRAME_SIZE, Region};

/// Names the socket that holds a frame.
pub type Holder = u32;
const FREE: Holder = Holder::MAX;

/// One worker's frames. A frame is named by any address inside it, counted from the start of the region.
///
/// The kernel does not hand back what is on the rings of a socket that closes. So the pool notes which socket
/// each frame was last given to, and [`Pool::reclaim`] finds them.
pub struct Pool {
    region: Arc<Region>,
    /// A stack, so that the frame used next is the one most likely to be in the cache. It never reallocates.
    free: Vec<u32>,
    /// `FREE` exactly for the frames on the stack.
    holders: Box<[Holder]>,
}

impl Pool {
    pub fn new(region: Arc<Region>) -> Self {
        let frames = region.frames();
        Self { region, free: (0..frames).rev().collect(), holders: vec![FREE; frames as usize].into() }
    }

    pub fn total(&self) -> usize {
        self.holders.len()
    }

    #[inline]
    pub fn available(&self) -> usize {
        self.free.len()
    }

    /// Takes a free frame for `holder`, and returns the address of its first byte.
    #[inline]
    pub fn take(&mut self, holder: Holder) -> Option<u64> {
        let frame = self.free.pop()? as usize;
        self.holders[frame] = holder;
        Some((frame * FRAME_SIZE) as u64)
    }

    /// Notes that a frame in use has passed to `holder`.
    #[inline]
    pub fn pass(&mut self, address: u64, holder: Holder) {
        let previous = std::mem::replace(&mut self.holders[address as usize / FRAME_SIZE], holder);
        debug_assert_ne!(previous, FREE, "the frame at {address} is free");
    }

    #[inline]
    pub fn release(&mut self, address: u64) {
        self.pass(address, FREE);
        self.free.push((address as usize / FRAME_SIZE) as u32);
    }

    /// Frees the frames of a socket that has closed.
    pub fn reclaim(&mut self, holder: Holder) {
        for frame in 0..self.holders.len() {
            if self.holders[frame] == holder {
                self.release((frame * FRAME_SIZE) as u64);
            }
        }
    }

    #[inline]
    pub fn pointer(&self, address: u64) -> *mut u8 {
        self.region.base().wrapping_add(address as usize)
    }

    /// The address of what `pointer` points to, if that is in one of these frames.
    #[inline]
    pub fn address(&self, pointer: *const u8) -> Option<u64> {
        let offset = pointer.addr().wrapping_sub(self.region.base().addr());
        (offset < self.region.size()).then_some(offset as u64)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn the_pool_agrees_with_a_map_of_holders() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut pool = Pool::new(Arc::new(Region::new(64).unwrap()));
        let mut model = BTreeMap::new();
        for _ in 0..20_000 {
            let (holder, inside) = (random.u32(0..5), random.u64(0..FRAME_SIZE as u64));
            match (random.u8(0..40), random.choice(model.keys().copied())) {
                (0, _) => {
                    model.retain(|_, held_by| *held_by != holder);
                    pool.reclaim(holder);
                }
                (1..10, Some(frame)) => {
                    pool.release(frame + inside);
                    model.remove(&frame);
                }
                (10..20, Some(frame)) => {
                    pool.pass(pool.address(pool.pointer(frame + inside)).unwrap(), holder);
                    model.insert(frame, holder);
                }
                _ => match pool.take(holder) {
                    Some(frame) => assert_eq!(model.insert(frame, holder), None, "a frame was handed out twice"),
                    None => assert_eq!(model.len(), 64),
                },
            }
            assert_eq!(pool.available(), 64 - model.len());
        }
        assert_eq!(pool.address(pool.pointer(64 * FRAME_SIZE as u64)), None);
    }
}
