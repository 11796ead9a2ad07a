//! Has a command that runs to an end keep the memory that it frees.
//!
//! Reading frees about as much as solving then needs. A page that has gone back to the kernel must be faulted in and
//! cleared again, which is a fifth of the time on wide data. A daemon lets its memory go, as usual.

#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub fn keep_freed_memory() {
    /// Smaller blocks come from the heap. This is the most that glibc allows.
    const MAPPED_BYTES: i32 = 32 << 20;
    const KEPT_BYTES: i32 = 256 << 20;
    // SAFETY: these only set thresholds of the allocator, under its own lock.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, MAPPED_BYTES);
        libc::mallopt(libc::M_TRIM_THRESHOLD, KEPT_BYTES);
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub fn keep_freed_memory() {}
