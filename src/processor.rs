//! What differs between processors: how wide their vectors are, and how they are asked to load memory early.
//!
//! Rust neither reorders nor fuses floating-point operations, so a loop rounds alike at every width.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Instructions {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

/// Vector instructions that this processor has.
#[derive(Clone, Copy, Debug)]
pub struct Width(Instructions);

impl Width {
    #[inline]
    pub fn widest() -> Self {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") {
            return Self(if is_x86_feature_detected!("avx512f") { Instructions::Avx512 } else { Instructions::Avx2 });
        }
        Self(Instructions::Portable)
    }

    /// Every width that this processor has, the portable one first.
    #[cfg(test)]
    pub fn all() -> impl Iterator<Item = Self> {
        #[cfg(target_arch = "x86_64")]
        let known = [Instructions::Portable, Instructions::Avx2, Instructions::Avx512];
        #[cfg(not(target_arch = "x86_64"))]
        let known = [Instructions::Portable];
        known.into_iter().filter(|&instructions| instructions <= Self::widest().0).map(Self)
    }

    #[inline(always)]
    pub fn has_avx2(self) -> bool {
        self.0 > Instructions::Portable
    }

    /// Runs `work` compiled for this width. Only what is inlined gains, so mark the closure `#[inline(always)]`.
    #[inline(always)]
    pub fn run<T>(self, work: impl FnOnce() -> T) -> T {
        match self.0 {
            Instructions::Portable => work(),
            // SAFETY: a `Width` is made only of instructions that the processor has.
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx2 => unsafe { with_avx2(work) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx512 => unsafe { with_avx512(work) },
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
fn with_avx2<T>(work: impl FnOnce() -> T) -> T {
    work()
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512f")]
fn with_avx512<T>(work: impl FnOnce() -> T) -> T {
    work()
}

/// Asks the processor to start loading `items[index]`, which need not exist, into its first-level cache.
#[inline(always)]
pub fn prefetch<T>(items: &[T], index: usize) {
    prefetch_to::<true, T>(items.as_ptr().wrapping_add(index));
}

/// The same for one of many at once. They go to the second-level cache, which can wait for far more lines.
#[inline(always)]
pub fn prefetch_in_bulk<T>(items: &[T], index: usize) {
    prefetch_to::<false, T>(items.as_ptr().wrapping_add(index));
}

#[inline(always)]
fn prefetch_to<const FIRST_LEVEL: bool, T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch of any address reads nothing that the program can see, and every x86-64 has SSE.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _MM_HINT_T1, _mm_prefetch};
        if FIRST_LEVEL {
            _mm_prefetch::<_MM_HINT_T0>(address.cast())
        } else {
            _mm_prefetch::<_MM_HINT_T1>(address.cast())
        }
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}
