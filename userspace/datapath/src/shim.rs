//! The shim: a Linux bridge with one port, on whose own ingress the tc program runs.
//!
//! A tc program on the port itself cannot take a bridge's place in the receive path. tcx runs
//! before every filter; a filter that accepts a frame ends the classification; frames that an ifb
//! gives back skip tc; and nftables and VLAN devices come after it (`__netif_receive_skb_core()`).
//! A promiscuous bridge gets what is left after all of them, and hands every frame up.
//! Likewise, a redirected frame skips a link's nftables egress chains unless it goes by the bridge
//! (`nf_skip_egress()`).
//!
//! A shim's index is its port's with one more bit, so either follows from the other.

use xorfib_abi::SHIM_BIT;
use xorfib_net::Link;

/// How the name of every shim begins.
pub const PREFIX: &str = "xfshim";

/// The index of the shim that this interface has, or would have.
pub const fn index(port: u32) -> u32 {
    port | SHIM_BIT
}

/// The port that a frame came in on, given the interface on which the host saw it.
pub const fn port(ifindex: u32) -> u32 {
    ifindex & !SHIM_BIT
}

/// Also that of its nftables table, if it needs one.
pub fn name(port: u32) -> String {
    format!("{PREFIX}{port:x}")
}

pub fn is_shim(link: &Link) -> bool {
    link.bridge.is_some() && link.index == index(link.index) && link.name == name(port(link.index))
}

pub fn is_behind(link: &Link) -> bool {
    link.master == Some(index(link.index))
}
