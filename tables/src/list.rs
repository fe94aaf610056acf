//! The work lists of batched lookups.

use std::mem::MaybeUninit;

/// A vector on the stack that is filled without branches.
pub struct List<T, const N: usize> {
    items: [MaybeUninit<T>; N],
    len: usize,
}

impl<T: Copy, const N: usize> List<T, N> {
    #[inline(always)]
    pub fn new() -> Self {
        Self { items: [const { MaybeUninit::uninit() }; N], len: 0 }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    /// # Safety
    /// There is room for all of `items`, although only `count` are kept.
    #[inline(always)]
    pub unsafe fn push_some<const M: usize>(&mut self, count: usize, items: [T; M]) {
        debug_assert!(self.len + M <= N);
        // SAFETY: the caller's promise.
        unsafe { self.items.as_mut_ptr().add(self.len).cast::<[T; M]>().write(items) };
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
        Some(unsafe { self.items.get_unchecked(self.len).assume_init() })
    }

    /// Empties the list.
    #[inline(always)]
    pub fn take(&mut self) -> &[T] {
        // SAFETY: the first `len` items are initialised.
        unsafe { std::slice::from_raw_parts(self.items.as_ptr().cast(), std::mem::take(&mut self.len)) }
    }
}
