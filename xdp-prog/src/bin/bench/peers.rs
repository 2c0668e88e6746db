//! What the shipped programs are measured against.

use aya_ebpf::{
    bindings::{
        TC_ACT_OK,
        xdp_action::{XDP_PASS, XDP_REDIRECT},
    },
    helpers::generated::bpf_redirect,
    macros::{classifier, map, xdp},
    maps::{Array, DevMap, HashMap},
    programs::{TcContext, XdpContext},
};
use xorfib_ebpf::Fib;
use xorfib_layout::{Code, Key};

/// Preallocated; the loader sets its size.
#[map]
static ENTRIES: HashMap<u64, u32> = HashMap::with_max_entries(1, 0);

/// By a port's interface index, which is small in a new namespace, the port that it is joined to.
#[map]
static PARTNERS: Array<u32> = Array::with_max_entries(64, 0);

/// The same for XDP.
#[map]
static PARTNER_DEVICES: DevMap = DevMap::with_max_entries(64, 0);

#[xdp(frags)]
fn empty(_: XdpContext) -> u32 {
    XDP_REDIRECT
}

#[xdp(frags)]
fn no_lookup_xdp(ctx: XdpContext) -> u32 {
    let port = ctx.ingress_ifindex() as u32;
    PARTNER_DEVICES.redirect(port, XDP_PASS.into()).unwrap_or(XDP_PASS)
}

#[classifier]
fn no_lookup_tc(ctx: TcContext) -> i32 {
    // SAFETY: the context is the program's own.
    let port = unsafe { (*ctx.skb.skb).ifindex };
    // SAFETY: the helper has no preconditions.
    PARTNERS.get(port).map_or(TC_ACT_OK, |&partner| unsafe { bpf_redirect(partner, 0) as i32 })
}

#[xdp(frags)]
fn hash_map_xdp(ctx: XdpContext) -> u32 {
    xorfib_ebpf::xdp::run::<HashTable>(&ctx)
}

#[classifier]
fn hash_map_tc(ctx: TcContext) -> i32 {
    xorfib_ebpf::tc::run::<HashTable>(&ctx)
}

/// With it the programs are the shipped ones, but for where they find codes.
struct HashTable;

impl Fib for HashTable {
    #[inline(always)]
    fn codes(source: Key, destination: Key) -> Option<[Code; 2]> {
        // SAFETY: nothing changes the map while the benchmark runs.
        let code = |key: Key| Code(unsafe { ENTRIES.get(key.0) }.map_or(u32::MAX, |code| *code));
        Some([code(source), code(destination)])
    }
}
