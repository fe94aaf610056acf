//! The instructions that not every processor has: vectors and prefetching.

use crate::View;

/// A level of vector instructions. Each includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Simd {
    /// Only what every processor of the target architecture has.
    Portable,
    /// With the bit manipulation instructions that came with it.
    Avx2,
}

impl Simd {
    /// The best level that this processor has.
    pub fn detect() -> Self {
        #[cfg(target_arch = "x86_64")]
        {
            use std::arch::is_x86_feature_detected as has;
            if has!("avx2") && has!("bmi1") && has!("bmi2") && has!("lzcnt") && has!("popcnt") {
                return Self::Avx2;
            }
        }
        Self::Portable
    }
}

/// Starts to load a line into the second-level cache, which can have about twice as many misses under way as the
/// first. The address need not be valid.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and SSE is part of x86-64.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Runs `work`, which must be inlined, compiled for the view's level of instructions.
#[inline(always)]
pub(crate) fn with_simd(view: &View, work: impl FnOnce()) {
    #[cfg(target_arch = "x86_64")]
    {
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
        fn avx2(work: impl FnOnce()) {
            work();
        }
        if view.simd >= Simd::Avx2 {
            // SAFETY: a view's level is one that the processor has.
            return unsafe { avx2(work) };
        }
    }
    work();
}
