//! What `fiblab` runs beside the shipped programs: a frame generator, hosts and peers.

#![no_std]
#![no_main]

mod peers;
mod reflect;

use aya_ebpf::{
    bindings::xdp_action::XDP_ABORTED,
    macros::{map, xdp},
    maps::ProgramArray,
    programs::XdpContext,
};
use xorfib_abi::bench;
use xorfib_layout::Key;

/// The program under test.
#[map]
static SUBJECT: ProgramArray = ProgramArray::with_max_entries(1, 0);

/// Gives the frame a random source and destination, and hands it to the subject.
///
/// A test run keeps the frame between repetitions, so its payload holds the generator's state at
/// byte 16 and the number of sender and receiver pairs at byte 24.
#[xdp(frags)]
fn generate(ctx: XdpContext) -> u32 {
    let data = ctx.data();
    if data + 32 > ctx.data_end() {
        return XDP_ABORTED;
    }
    let words = data as *mut u64;
    // SAFETY: the four words are within the frame, as checked above.
    unsafe {
        let state = words.add(2).read().wrapping_add(0x9e37_79b9_7f4a_7c15);
        words.add(2).write(state);
        let pairs = words.add(3).read();
        let random = (state ^ state >> 32).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let pick = |random: u32| ((u64::from(random) * pairs) >> 32) as u32 * 2;
        let (source, destination) = (pick(random as u32), pick((random >> 32) as u32) + 1);
        set_addresses(data, bench::key(destination), bench::key(source));
        SUBJECT.tail_call(&ctx, 0);
    }
    XDP_ABORTED
}

/// # Safety
///
/// An Ethernet header must lie at `data`.
#[inline(always)]
unsafe fn set_addresses(data: usize, destination: Key, source: Key) {
    // SAFETY: the caller checked the length, and packet stores need no alignment.
    unsafe {
        *(data as *mut u64) = (destination.0 << 16 | source.0 >> 32).to_be();
        *((data + 8) as *mut u32) = (source.0 as u32).to_be();
    }
}
