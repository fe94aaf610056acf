//! Our end of a ring shared with the kernel. Indices run freely and wrap; only their differences mean anything.
//!
//! Each side stores its own index with `Release` once it has finished with the slots, and with the frames that they
//! name, and loads the other's with `Acquire` before it touches either.

use std::ops::Deref;
use std::sync::atomic::{AtomicU32, Ordering};

/// The memory of a ring.
pub struct Shared<T> {
    producer: Word,
    consumer: Word,
    flags: Word,
    slots: *mut T,
    /// The number of slots, a power of two, less one.
    mask: u32,
}

/// One of a ring's three words, which only [`Shared::new`] makes.
struct Word(*mut u32);

impl Deref for Word {
    type Target = AtomicU32;

    #[inline]
    fn deref(&self) -> &AtomicU32 {
        // SAFETY: `Shared::new` was promised that the pointer is valid, and both sides use the word atomically.
        unsafe { AtomicU32::from_ptr(self.0) }
    }
}

impl<T> Shared<T> {
    /// # Safety
    /// The pointers must stay valid for as long as the ring is used, `slots` for `size` values, and `size` must be
    /// a power of two. The ring must be empty, with both indices equal.
    pub unsafe fn new(producer: *mut u32, consumer: *mut u32, flags: *mut u32, slots: *mut T, size: u32) -> Self {
        Self { producer: Word(producer), consumer: Word(consumer), flags: Word(flags), slots, mask: size - 1 }
    }

    #[inline]
    fn slot(&self, index: u32) -> *mut T {
        self.slots.wrapping_add((index & self.mask) as usize)
    }
}

/// A ring that we fill. A slot is reused only after [`Producer::retire`] has reported it.
pub struct Producer<T> {
    ring: Shared<T>,
    /// The next slot to write.
    head: u32,
    /// The oldest slot not yet retired.
    tail: u32,
}

impl<T: Copy> Producer<T> {
    pub fn new(ring: Shared<T>) -> Self {
        let head = ring.producer.load(Ordering::Relaxed);
        Self { ring, head, tail: head }
    }

    /// The entries pushed and not yet retired.
    #[inline]
    pub fn pending(&self) -> u32 {
        self.head.wrapping_sub(self.tail)
    }

    #[inline]
    pub fn room(&self) -> u32 {
        self.ring.mask + 1 - self.pending()
    }

    /// Adds an entry, which the kernel sees after [`Producer::publish`]. There must be room.
    #[inline]
    pub fn push(&mut self, entry: T) {
        assert!(self.room() > 0);
        // SAFETY: the slot is retired, so the kernel has finished reading it.
        unsafe { self.ring.slot(self.head).write(entry) };
        self.head = self.head.wrapping_add(1);
    }

    #[inline]
    pub fn publish(&mut self) {
        self.ring.producer.store(self.head, Ordering::Release);
    }

    /// Reports, oldest first, the entries that the kernel has taken since the last call.
    #[inline]
    pub fn retire(&mut self, taken: impl FnMut(T)) {
        self.retire_to(self.ring.consumer.load(Ordering::Acquire), taken);
    }

    /// Reports the entries that are left, when the socket is about to close.
    pub fn abandon(&mut self, left: impl FnMut(T)) {
        self.retire_to(self.head, left);
    }

    #[inline]
    fn retire_to(&mut self, end: u32, mut each: impl FnMut(T)) {
        for offset in 0..end.wrapping_sub(self.tail) {
            // SAFETY: we wrote this slot, and the kernel only reads it.
            each(unsafe { self.ring.slot(self.tail.wrapping_add(offset)).read() });
        }
        self.tail = end;
    }

    /// Whether the kernel waits for a system call before it looks at the ring again.
    ///
    /// No fence orders this after [`Producer::publish`], so it can miss a flag that is being raised. Ask again in
    /// every round while entries are pending.
    #[inline]
    pub fn needs_wakeup(&self) -> bool {
        self.ring.flags.load(Ordering::Relaxed) & libc::XDP_RING_NEED_WAKEUP != 0
    }
}

/// A ring that the kernel fills.
pub struct Consumer<T> {
    ring: Shared<T>,
    /// The next slot to read.
    tail: u32,
    /// The kernel's index at the last [`Consumer::available`].
    head: u32,
}

impl<T: Copy> Consumer<T> {
    pub fn new(ring: Shared<T>) -> Self {
        let tail = ring.consumer.load(Ordering::Relaxed);
        Self { ring, tail, head: tail }
    }

    /// Looks for new entries, and returns how many [`Consumer::pop`] will yield.
    #[inline]
    pub fn available(&mut self) -> u32 {
        self.head = self.ring.producer.load(Ordering::Acquire);
        self.head.wrapping_sub(self.tail)
    }

    #[inline]
    pub fn pop(&mut self) -> Option<T> {
        (self.tail != self.head).then(|| {
            // SAFETY: the kernel published this slot, and leaves it alone until `release`.
            let entry = unsafe { self.ring.slot(self.tail).read() };
            self.tail = self.tail.wrapping_add(1);
            entry
        })
    }

    /// Gives the slots of the popped entries back to the kernel.
    #[inline]
    pub fn release(&mut self) {
        self.ring.consumer.store(self.tail, Ordering::Release);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_cross_once_and_in_order_while_the_indices_wrap() {
        let mut words = [u32::MAX - 100, u32::MAX - 100, 0];
        let mut slots = [0_u64; 8];
        let (words, slots) = (words.as_mut_ptr(), slots.as_mut_ptr());
        // SAFETY: both arrays outlive the rings, and the indices are equal.
        let shared = || unsafe { Shared::new(words, words.add(1), words.add(2), slots, 8) };
        let (mut producer, mut consumer) = (Producer::new(shared()), Consumer::new(shared()));
        let [mut pushed, mut published, mut seen, mut popped, mut released, mut retired] = [0; 6];
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..20_000 {
            match random.u8(0..8) {
                0 | 1 if producer.room() > 0 => {
                    producer.push(pushed);
                    pushed += 1;
                }
                2 => {
                    producer.publish();
                    published = pushed;
                }
                3 => {
                    assert_eq!(u64::from(consumer.available()), published - popped);
                    seen = published;
                }
                4 | 5 => {
                    assert_eq!(consumer.pop(), (popped < seen).then_some(popped));
                    popped = seen.min(popped + 1);
                }
                6 => {
                    consumer.release();
                    released = popped;
                }
                _ => {
                    let mut taken = Vec::new();
                    producer.retire(|entry| taken.push(entry));
                    assert_eq!(taken, Vec::from_iter(retired..released));
                    retired = released;
                }
            }
            assert_eq!(u64::from(producer.room()), 8 - (pushed - retired));
        }
        assert!(retired > 200);
    }
}
