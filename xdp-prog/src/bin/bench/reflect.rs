//! A host of `fiblab loop`: it checks each frame, and sends it back between new addresses.

use aya_ebpf::{
    bindings::{
        TC_ACT_OK, TC_ACT_SHOT,
        xdp_action::{XDP_DROP, XDP_PASS, XDP_TX},
    },
    helpers::generated::{bpf_clone_redirect, bpf_ktime_get_coarse_ns, bpf_redirect},
    macros::{classifier, map, xdp},
    maps::Array,
    programs::{TcContext, XdpContext},
};
use xorfib_abi::bench::{self, ETHER_TYPE, FRAMES, HOSTS, Orders, Word};
use xorfib_layout::Hash;

use crate::set_addresses;

const DOT1Q: u16 = 0x8100;
/// Where the EtherType, or a tag, starts.
const TYPE: usize = 12;
const TAG: usize = 4;
/// Reading the clock on every hop would show in the figures.
const HOPS_BETWEEN_CLOCKS: u32 = 256;

/// Each host loads a copy of the object, and its frames come on one CPU at a time.
#[map]
static WORDS: Array<u64> = Array::with_max_entries(Word::Misdelivered as u32 + 1, 0);

/// Sends copies of a test run's frame on its interface. Sent one by one, the first would keep the
/// CPU from the rest.
#[classifier]
fn launch(ctx: TcContext) -> i32 {
    for _ in 0..FRAMES {
        // SAFETY: the context is the program's own, and no packet pointer is used.
        unsafe { bpf_clone_redirect(ctx.skb.skb, (*ctx.skb.skb).ifindex, 0) };
    }
    TC_ACT_SHOT
}

/// The far end of a NIC's cable.
#[xdp]
fn reflect_xdp(ctx: XdpContext) -> u32 {
    match reflect(ctx.data(), ctx.data_end()) {
        None => XDP_PASS,
        Some(true) => XDP_TX,
        Some(false) => XDP_DROP,
    }
}

/// A container, which gets and sends skbs.
#[classifier]
fn reflect_tc(ctx: TcContext) -> i32 {
    match reflect(ctx.data(), ctx.data_end()) {
        None => TC_ACT_OK,
        // SAFETY: the context is the program's own, and the helper has no preconditions.
        Some(true) => unsafe { bpf_redirect((*ctx.skb.skb).ifindex, 0) as i32 },
        Some(false) => TC_ACT_SHOT,
    }
}

/// Whether to send the frame back, or `None` if it is not one that circulates.
#[inline(always)]
fn reflect(data: usize, end: usize) -> Option<bool> {
    if data + TYPE + TAG + 2 + size_of::<u32>() > end {
        return None;
    }
    // SAFETY: all of these bytes are within the frame, and packet loads need no alignment.
    let half = |at: usize| u16::from_be(unsafe { *((data + at) as *const u16) });
    let (vid, at) = if half(TYPE) == DOT1Q { (half(TYPE + 2), TYPE + TAG) } else { (0, TYPE) };
    if half(at) != ETHER_TYPE {
        return None;
    }
    // SAFETY: as above.
    let hops = unsafe { &mut *((data + at + 2) as *mut u32) };
    let orders = Orders(*WORDS.get(Word::Orders as u32)?);
    let host = orders.host();
    if u32::from(half(4)) % HOSTS != host || vid != orders.vid() {
        return count(Word::Misdelivered).map(|_| false);
    }
    if !orders.is_running() || *hops % HOPS_BETWEEN_CLOCKS == 0 && (*hops == 0 || is_late()?) {
        return count(Word::Retired).map(|_| false);
    }
    *hops -= 1;
    let random = Hash::of(count(Word::Returned)?, orders.0).0;
    let destination = orders.pick(host ^ 1, random);
    let source = orders.pick(host, random.wrapping_mul(Hash::MULTIPLIER));
    // SAFETY: as above.
    unsafe { set_addresses(data, bench::key(destination), bench::key(source)) };
    Some(true)
}

#[inline(always)]
fn is_late() -> Option<bool> {
    // SAFETY: the helper has no preconditions.
    Some(unsafe { bpf_ktime_get_coarse_ns() } > *WORDS.get(Word::Deadline as u32)?)
}

/// Adds one, and gives the sum.
#[inline(always)]
fn count(word: Word) -> Option<u64> {
    // SAFETY: the pointer is to an element of the map.
    let count = unsafe { &mut *WORDS.get_ptr_mut(word as u32)? };
    *count += 1;
    Some(*count)
}
