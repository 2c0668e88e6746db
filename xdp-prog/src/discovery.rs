//! ARP and neighbour discovery. A bridge with `neigh_suppress` or `proxy_arp` answers or withholds
//! these, unicast ones too, so the fast path leaves them to it.

use crate::tag::{DOT1AD, DOT1Q, Tag};

const ARP: u16 = 0x0806;
const IPV6: u16 = 0x86dd;
const ICMPV6: u8 = 58;
const NEIGHBOUR_SOLICITATION: u8 = 135;
const NEIGHBOUR_ADVERTISEMENT: u8 = 136;

/// Whether the frame between these addresses is one, or is too short to tell.
#[inline(always)]
pub fn matches(data: usize, end: usize) -> bool {
    let mut at = data + 12;
    if at + 2 + Tag::LEN > end {
        return true;
    }
    // SAFETY: every read here follows a check of its end.
    let read = |at: usize| u16::from_be(unsafe { *(at as *const u16) });
    if matches!(read(at), DOT1Q | DOT1AD) {
        at += Tag::LEN;
    }
    match read(at) {
        ARP => true,
        // The next header is the IPv6 header's seventh byte, and the ICMP type follows its 40.
        IPV6 if at + 2 + 42 > end => true,
        IPV6 => {
            let [next_header, kind] =
                [read(at + 2 + 6), read(at + 2 + 40)].map(|pair| (pair >> 8) as u8);
            next_header == ICMPV6
                && matches!(kind, NEIGHBOUR_SOLICITATION | NEIGHBOUR_ADVERTISEMENT)
        }
        _ => false,
    }
}
