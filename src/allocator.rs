//! The system's allocator, with huge pages for large blocks.
//!
//! Sweeps read large vectors at random. With 4 KiB pages nearly every such read also misses the
//! processor's table of pages. Many kernels grant huge pages only to a process that asks.

use std::alloc::{GlobalAlloc, Layout, System};

use rustix::mm::{Advice, madvise};

const LARGE: usize = 4 << 20;
const PAGE: usize = 4096;

/// A global allocator that asks for huge pages for large blocks, which speeds up training on wide or long data.
pub struct HugePages;

fn advised(block: *mut u8, size: usize) -> *mut u8 {
    if size >= LARGE && !block.is_null() {
        // The whole mapping, from the page that holds the allocator's header. Advice for only a part
        // would split it, and it could no longer grow in place.
        let lead = block.addr() % PAGE;
        // SAFETY: this advice changes no memory's content or validity, and a refusal is harmless.
        let _ = unsafe { madvise(block.wrapping_sub(lead).cast(), size + lead, Advice::LinuxHugepage) };
    }
    block
}

// SAFETY: every call goes to `System` unchanged.
unsafe impl GlobalAlloc for HugePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        advised(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        advised(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        advised(unsafe { System.realloc(block, layout, size) }, size)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}
