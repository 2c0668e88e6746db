//! A limit on events a second that holds across all CPUs.

use aya_ebpf::helpers::generated::bpf_ktime_get_coarse_ns;

use crate::ports;

const SECOND_IN_MS: u32 = 1000;

/// Whether one more event fits within `limit` a second, and if so counts it.
///
/// The state map's `word` holds the millisecond at which the current second began, above its count
/// of events. A second begins with the first event after the last one's end, so a burst within
/// the limit passes whole. Refused events only read the word, so a storm bounces no cache line.
#[inline(always)]
pub fn admit(word: usize, limit: u32) -> bool {
    // The word is read first: another CPU's second must not seem to begin in the future.
    let seen = ports::state().get(word);
    // SAFETY: the helper has no preconditions.
    let now = (unsafe { bpf_ktime_get_coarse_ns() } / 1_000_000) as u32;
    if now.wrapping_sub((seen >> 32) as u32) >= SECOND_IN_MS {
        // If this fails, another CPU has just done it.
        ports::state().compare_and_set(word, seen, u64::from(now) << 32);
    } else if seen as u32 >= limit {
        return false;
    }
    (ports::state().fetch_add(word, 1) as u32) < limit
}
