//! Allocation that can fail, and cache hints.

use alloc::vec::Vec;

use crate::Error;

/// How many keys before its turn a key's memory is prefetched.
pub(crate) const AHEAD: usize = 32;

/// `len` zeros. Their pages are not touched until they are used.
pub(crate) fn zeroed<T: bytemuck::Zeroable>(len: usize) -> Result<Vec<T>, Error> {
    bytemuck::allocation::try_zeroed_vec(len).map(with_huge_pages).map_err(|()| Error::OutOfMemory)
}

/// An empty vector with room for `capacity` items.
pub(crate) fn reserved<T>(capacity: usize) -> Result<Vec<T>, Error> {
    let mut items = Vec::new();
    items.try_reserve_exact(capacity).map_err(|_| Error::OutOfMemory)?;
    Ok(with_huge_pages(items))
}

/// Asks for huge pages wherever a whole one fits. Tables are read at random, so with small pages
/// most cache misses are TLB misses as well.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn with_huge_pages<T>(mut items: Vec<T>) -> Vec<T> {
    const HUGE_PAGE: usize = 2 << 20;
    let start = items.as_mut_ptr().cast::<libc::c_void>();
    let skip = start.addr().wrapping_neg() % HUGE_PAGE;
    let len = (items.capacity() * size_of::<T>()).saturating_sub(skip) / HUGE_PAGE * HUGE_PAGE;
    if len > 0 {
        // SAFETY: the range lies within the allocation, and this advice changes no contents.
        // A kernel that refuses it leaves small pages, which work too.
        unsafe { libc::madvise(start.wrapping_byte_add(skip), len, libc::MADV_HUGEPAGE) };
    }
    items
}

#[cfg(not(target_os = "linux"))]
fn with_huge_pages<T>(items: Vec<T>) -> Vec<T> {
    items
}

/// Starts to load `items[index]` into the cache. Any index is harmless.
#[inline(always)]
#[allow(unsafe_code)]
pub(crate) fn prefetch<T>(items: &[T], index: usize) {
    let address = items.as_ptr().wrapping_add(index);
    cfg_select! {
        target_arch = "x86_64" => {
            use core::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
            // SAFETY: every x86-64 has SSE, and a prefetch never faults.
            unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
        }
        target_arch = "aarch64" => {
            // SAFETY: a prefetch never faults, and changes no register or memory.
            unsafe {
                core::arch::asm!(
                    "prfm pldl1keep, [{}]",
                    in(reg) address,
                    options(nostack, readonly, preserves_flags),
                );
            }
        }
        _ => {
            let _ = address;
        }
    }
}
