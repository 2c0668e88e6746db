//! A plain message when memory runs out, where Rust would abort with a backtrace.

#![allow(unsafe_code)]

use std::{
    alloc::{GlobalAlloc, Layout},
    io::{self, Write},
    process,
};

/// A command's global allocator: the program's name, and the allocator that does the work.
pub struct ExitWhenExhausted<A>(pub &'static str, pub A);

impl<A> ExitWhenExhausted<A> {
    fn check(&self, start: *mut u8) -> *mut u8 {
        if start.is_null() {
            // Standard error has no buffer, so this allocates nothing.
            let advice = "use a smaller table, or give the program more memory";
            let _ = writeln!(io::stderr(), "{}: out of memory; {advice}", self.0);
            process::exit(1);
        }
        start
    }
}

// SAFETY: every call goes to the inner allocator, and its answer comes back unchanged or not at all.
unsafe impl<A: GlobalAlloc> GlobalAlloc for ExitWhenExhausted<A> {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller makes the promises that the inner allocator needs.
        self.check(unsafe { self.1.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        self.check(unsafe { self.1.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, start: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above.
        self.check(unsafe { self.1.realloc(start, layout, size) })
    }

    unsafe fn dealloc(&self, start: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { self.1.dealloc(start, layout) }
    }
}
