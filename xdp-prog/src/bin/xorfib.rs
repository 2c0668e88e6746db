//! The shipped object's entry points.

#![no_std]
#![no_main]

use aya_ebpf::{
    macros::{classifier, xdp},
    programs::{TcContext, XdpContext},
};
use xorfib_ebpf::XorTable;

#[xdp(frags)]
fn xorfib_xdp(ctx: XdpContext) -> u32 {
    xorfib_ebpf::xdp::run::<XorTable>(&ctx)
}

#[classifier]
fn xorfib_tc(ctx: TcContext) -> i32 {
    xorfib_ebpf::tc::run::<XorTable>(&ctx)
}
