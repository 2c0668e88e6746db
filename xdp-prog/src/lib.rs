//! xorfib's data path: one forwarding decision, carried out by XDP or by tc.

#![no_std]
#![feature(asm_experimental_arch)]

mod decision;
mod discovery;
mod memory;
mod ports;
mod rate;
mod report;
mod table;
mod tag;
pub mod tc;
mod trace;
pub mod xdp;

pub use table::{Fib, XorTable};

/// `bpf_ktime_get_ns` and the other helpers used here are for GPL-compatible programs.
#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";

/// Never linked in: the verifier would refuse the loop.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}
