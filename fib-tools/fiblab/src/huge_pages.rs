//! Huge pages for every large allocation. xorfib asks for them itself, and its rivals would
//! otherwise lose by the TLB and not by their design.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};

use xorfib_output::ExitWhenExhausted;

const HUGE_PAGE: usize = 2 << 20;

struct HugePages;

#[global_allocator]
static ALLOCATOR: ExitWhenExhausted<HugePages> = ExitWhenExhausted("fiblab", HugePages);

fn advise(start: *mut u8, size: usize) -> *mut u8 {
    let skip = start.addr().wrapping_neg() % HUGE_PAGE;
    let len = size.saturating_sub(skip) / HUGE_PAGE * HUGE_PAGE;
    if len > 0 && !start.is_null() {
        // SAFETY: the range lies within the allocation, and this advice changes no contents.
        unsafe { libc::madvise(start.wrapping_add(skip).cast(), len, libc::MADV_HUGEPAGE) };
    }
    start
}

// SAFETY: every call goes to the system's allocator, and its answer comes back unchanged.
unsafe impl GlobalAlloc for HugePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller makes the promises that `System` needs.
        advise(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        advise(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, start: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above.
        advise(unsafe { System.realloc(start, layout, size) }, size)
    }

    unsafe fn dealloc(&self, start: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(start, layout) }
    }
}
