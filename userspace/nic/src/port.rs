//! A port's settings, and the register writes that change them.

use xorfib_layout::{PortId, Vlan};

use crate::{
    bus::Access::{self, Write},
    registers::Register::{PortFlags, PortIndex, PortVlans},
};

/// The 32-bit words of a port's VLAN bitmap.
pub const VLAN_WORDS: usize = 128;

/// What the NIC knows of a live port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PortState {
    /// Whether its sources are reported.
    pub learning: bool,
    /// Whether it is kept from other isolated ports.
    pub isolated: bool,
    /// The VLAN of its untagged frames.
    pub pvid: Option<Vlan>,
    /// Its VLANs: VLAN `v` is bit `v % 64` of word `v / 64`.
    pub vlans: [u64; 64],
}

impl PortState {
    fn flags(&self) -> u32 {
        let pvid = u32::from(self.pvid.map_or(0, Vlan::id));
        pvid | 1 << 12 | u32::from(self.learning) << 13 | u32::from(self.isolated) << 14
    }

    fn vlan_word(&self, word: usize) -> u32 {
        (self.vlans[word / 2] >> (word % 2 * 32)) as u32
    }
}

/// Appends the writes that take port `id` from `old` to `new`.
///
/// VLANs are joined before the flags change and left afterwards, so that the PVID never names a
/// VLAN that the port is not in. A port that is not live has an unknown bitmap.
pub fn change(id: PortId, old: Option<&PortState>, new: Option<&PortState>, out: &mut Vec<Access>) {
    let index = |word: usize| Write(PortIndex, u32::from(id.0) << 16 | word as u32);
    let mut leave = Vec::new();
    if let Some(new) = new {
        for word in 0..VLAN_WORDS {
            let (was, will_be) = (old.map(|old| old.vlan_word(word)), new.vlan_word(word));
            let both = was.unwrap_or(0) | will_be;
            if was != Some(both) {
                out.extend([index(word), Write(PortVlans, both)]);
            }
            if both != will_be {
                leave.extend([index(word), Write(PortVlans, will_be)]);
            }
        }
    }
    out.extend([index(0), Write(PortFlags, new.map_or(0, PortState::flags))]);
    out.append(&mut leave);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_port_joins_its_new_pvid_before_it_leaves_the_old() {
        let access = |vid: u16| {
            let mut vlans = [0; 64];
            vlans[0] = 1 << vid;
            PortState { learning: false, isolated: false, pvid: Vlan::new(vid), vlans }
        };
        let mut writes = Vec::new();
        change(PortId(3), Some(&access(1)), Some(&access(2)), &mut writes);
        writes.retain(|&write| write != Write(PortIndex, 3 << 16));
        assert_eq!(writes, [Write(PortVlans, 6), Write(PortFlags, 0x1002), Write(PortVlans, 4)]);
    }
}
