//! The work lists of lookups.

use std::mem::MaybeUninit;

/// A vector on the stack that is filled without branches. It borrows its room, so that its length stays in a register.
pub struct List<'a, T> {
    pub room: &'a mut [MaybeUninit<T>],
    /// So many items at the start of the room are initialised.
    pub len: usize,
}

/// An empty [`List`] with room for so many items, until the end of the block.
macro_rules! list {
    ($room:expr) => {
        $crate::list::List { room: &mut [const { std::mem::MaybeUninit::uninit() }; $room], len: 0 }
    };
}
pub(crate) use list;

impl<T: Copy> List<'_, T> {
    /// # Safety
    /// There is room for all of `items`, although only `count` of them are kept.
    #[inline(always)]
    pub unsafe fn push_some<const N: usize>(&mut self, count: usize, items: [T; N]) {
        debug_assert!(count <= N && self.len + N <= self.room.len());
        // SAFETY: the caller's promise.
        unsafe { self.room.as_mut_ptr().add(self.len).cast::<[T; N]>().write(items) };
        self.len += count;
    }

    /// # Safety
    /// The list is not full.
    #[inline(always)]
    pub unsafe fn push_if(&mut self, keep: bool, item: T) {
        // SAFETY: the caller's promise.
        unsafe { self.push_some(usize::from(keep), [item]) };
    }

    #[inline(always)]
    pub fn pop(&mut self) -> Option<T> {
        self.len = self.len.checked_sub(1)?;
        // SAFETY: the items up to the old length are initialised.
        Some(unsafe { self.room.get_unchecked(self.len).assume_init() })
    }

    /// Empties the list.
    #[inline(always)]
    pub fn take(&mut self) -> &[T] {
        // SAFETY: the first `len` items are initialised.
        unsafe { std::slice::from_raw_parts(self.room.as_ptr().cast(), std::mem::take(&mut self.len)) }
    }
}
