//! What `fiblab datapath` runs beside the shipped program: a frame generator and two peers.

#![no_std]
#![no_main]

use aya_ebpf::{
    bindings::xdp_action::{XDP_ABORTED, XDP_REDIRECT},
    macros::{map, xdp},
    maps::{HashMap, ProgramArray},
    programs::XdpContext,
};
use xorfib_abi::bench;
use xorfib_ebpf::Fib;
use xorfib_layout::{Code, Key};

/// The program under test.
#[map]
static SUBJECT: ProgramArray = ProgramArray::with_max_entries(1, 0);

/// Preallocated; the loader sets its size.
#[map]
static ENTRIES: HashMap<u64, u32> = HashMap::with_max_entries(1, 0);

/// Gives the frame a random source and destination, and hands it to the subject.
///
/// A test run keeps the frame between repetitions, so its payload holds the generator's state at
/// byte 16 and the number of sender and receiver pairs at byte 24.
#[xdp(frags)]
fn generate(ctx: XdpContext) -> u32 {
    if ctx.data() + 32 > ctx.data_end() {
        return XDP_ABORTED;
    }
    let words = ctx.data() as *mut u64;
    // SAFETY: the four words are within the frame, as checked above.
    unsafe {
        let state = words.add(2).read().wrapping_add(0x9e37_79b9_7f4a_7c15);
        words.add(2).write(state);
        let pairs = words.add(3).read();
        let random = (state ^ state >> 32).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let pick = |random: u32| ((u64::from(random) * pairs) >> 32) as u32 * 2;
        let source = bench::key(pick(random as u32)).0;
        let destination = bench::key(pick((random >> 32) as u32) + 1).0;
        words.write((destination << 16 | source >> 32).to_be());
        words.add(1).cast::<u32>().write((source as u32).to_be());
        SUBJECT.tail_call(&ctx, 0);
    }
    XDP_ABORTED
}

#[xdp(frags)]
fn empty(_: XdpContext) -> u32 {
    XDP_REDIRECT
}

/// The shipped program, but for where it finds codes.
#[xdp(frags)]
fn hash_map(ctx: XdpContext) -> u32 {
    xorfib_ebpf::xdp::run::<HashTable>(&ctx)
}

struct HashTable;

impl Fib for HashTable {
    #[inline(always)]
    fn codes(source: Key, destination: Key) -> Option<[Code; 2]> {
        // SAFETY: nothing changes the map while the benchmark runs.
        let code = |key: Key| Code(unsafe { ENTRIES.get(key.0) }.map_or(u32::MAX, |code| *code));
        Some([code(source), code(destination)])
    }
}
