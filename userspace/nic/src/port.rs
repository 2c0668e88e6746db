//! A port's settings, and the register writes that change them.

use xorfib_layout::{PortId, Vlan};

use crate::{
    Capacity,
    bus::Access::{self, Write},
    registers::Register::{PortFlags, PortIndex, PortMtu, PortUntagged, PortVlans},
};

/// The 32-bit words of a port's VLAN bitmap.
pub const VLAN_WORDS: usize = 128;

/// One of the card's own ports, counted from 0 in the order of its sockets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct CardPort(pub u16);

/// What the NIC knows of a port that it switches for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PortState {
    /// What the table's codes and the NIC's reports call it.
    pub id: PortId,
    /// Whether its sources are reported.
    pub learning: bool,
    /// Whether it is kept from other isolated ports.
    pub isolated: bool,
    /// Whether a Linux bridge must see its new sources, ARP and neighbour discovery.
    pub bridged: bool,
    /// Longer frames for it go to the host.
    pub mtu: u32,
    /// The VLAN of its untagged frames.
    pub pvid: Option<Vlan>,
    /// Its VLANs: VLAN `v` is bit `v % 64` of word `v / 64`.
    pub vlans: [u64; 64],
    /// Those whose frames leave it with no tag.
    pub untagged: [u64; 64],
}

impl PortState {
    /// A learning port in no VLAN.
    pub const fn new(id: PortId) -> Self {
        Self {
            id,
            learning: true,
            isolated: false,
            bridged: false,
            mtu: 1500,
            pvid: None,
            vlans: [0; 64],
            untagged: [0; 64],
        }
    }

    /// Why this NIC cannot switch for such a port at `at`, if it cannot.
    pub fn refusal(&self, nic: Capacity, at: CardPort) -> Option<String> {
        if u32::from(at.0) >= nic.ports {
            Some(format!("the card has no port {}, as it has {} in all", at.0, nic.ports))
        } else if !nic.numbers_ports && (self.bridged || self.id.0 != at.0) {
            Some("the card's RTL is too old for --bridge and --fpga-port; rebuild the NIC".into())
        } else {
            None
        }
    }

    fn flags(&self) -> u32 {
        const LIVE: u32 = 1 << 12;
        const NUMBERED: u32 = 1 << 31;
        u32::from(self.pvid.map_or(0, Vlan::id))
            | LIVE
            | u32::from(self.learning) << 13
            | u32::from(self.isolated) << 14
            | u32::from(self.bridged) << 15
            | u32::from(self.id.0) << 16
            | NUMBERED
    }

    /// One word of each bitmap: the VLANs, and the untagged ones.
    fn words(&self, word: usize) -> (u32, u32) {
        let half = |bitmap: &[u64; 64]| (bitmap[word / 2] >> (word % 2 * 32)) as u32;
        (half(&self.vlans), half(&self.untagged))
    }
}

/// Appends the writes that take port `at` from `old` to `new`. A state that the NIC cannot honour
/// counts as none, which leaves the port to the host.
///
/// VLANs are joined before the flags change and left afterwards, so that the PVID never names a
/// VLAN that the port is not in. A port that is not live has unknown bitmaps.
pub fn change(nic: Capacity, at: CardPort, states: [Option<&PortState>; 2], out: &mut Vec<Access>) {
    if u32::from(at.0) >= nic.ports {
        return;
    }
    let [old, new] = states.map(|state| state.filter(|state| state.refusal(nic, at).is_none()));
    let index = |word: usize| Write(PortIndex, u32::from(at.0) << 16 | word as u32);
    let mut leave = Vec::new();
    if let Some(new) = new {
        for word in 0..VLAN_WORDS {
            let (was, will_be) = (old.map(|old| old.words(word)), new.words(word));
            if was == Some(will_be) {
                continue;
            }
            let ((old_vlans, old_untagged), (vlans, untagged)) = (was.unwrap_or_default(), will_be);
            out.push(index(word));
            if nic.is_switch && vlans != 0 {
                // A VLAN that the port is about to leave keeps its tagging until then.
                out.push(Write(PortUntagged, untagged | old_untagged & !vlans));
            }
            out.push(Write(PortVlans, old_vlans | vlans));
            if old_vlans & !vlans != 0 {
                leave.extend([index(word), Write(PortVlans, vlans)]);
            }
        }
    }
    out.push(index(0));
    out.extend(new.filter(|_| nic.is_switch).map(|new| Write(PortMtu, new.mtu.min(0xffff))));
    out.push(Write(PortFlags, new.map_or(0, PortState::flags)));
    out.append(&mut leave);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn writes(nic: Capacity, states: [Option<&PortState>; 2]) -> Vec<Access> {
        let mut writes = Vec::new();
        change(nic, CardPort(3), states, &mut writes);
        writes.retain(|&write| write != Write(PortIndex, 3 << 16));
        writes
    }

    #[test]
    fn a_port_joins_its_new_pvid_before_it_leaves_the_old() {
        let access = |vid: u16| {
            let mut vlans = [0; 64];
            vlans[0] = 1 << vid;
            PortState { pvid: Vlan::new(vid), vlans, untagged: vlans, ..PortState::new(PortId(5)) }
        };
        assert_eq!(
            writes(Capacity::SMALL, [Some(&access(1)), Some(&access(2))]),
            [
                Write(PortUntagged, 6),
                Write(PortVlans, 6),
                Write(PortMtu, 1500),
                Write(PortFlags, 0x8005_3002),
                Write(PortVlans, 4)
            ]
        );
    }

    #[test]
    fn what_the_nic_cannot_honour_is_left_to_the_host() {
        let early = Capacity { numbers_ports: false, is_switch: false, ..Capacity::SMALL };
        let plain = PortState::new(PortId(3));
        assert!(writes(early, [None, Some(&plain)]).contains(&Write(PortFlags, 0x8003_3000)));
        for port in [PortState::new(PortId(2)), PortState { bridged: true, ..plain }] {
            assert_eq!(writes(early, [Some(&plain), Some(&port)]), [Write(PortFlags, 0)]);
        }
        assert_eq!(writes(Capacity { ports: 3, ..early }, [None, Some(&plain)]), []);
    }
}
