//! What an agent leaves for the next, so that the neighbours do not notice a restart.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use xorfib_layout::{MAX_PORTS, PortId};
use xorfib_stp::Snapshot;

use super::member::Member;

/// The first byte. Postcard follows, so any change to a field here or in [`Snapshot`] needs another.
const VERSION: u8 = 1;

#[derive(Default, PartialEq, Serialize, Deserialize)]
pub struct Memo {
    pub snapshot: Snapshot,
    /// Each port's number, interface index and [`Member::leads_to_bridge`].
    members: Vec<(u16, u32, bool)>,
}

impl Memo {
    pub fn new(snapshot: Snapshot, members: &BTreeMap<PortId, Member>) -> Self {
        let members = members.iter().map(|(id, it)| (id.0, it.ifindex, it.leads_to_bridge));
        Self { snapshot, members: members.collect() }
    }

    pub fn encode(&self) -> Vec<u8> {
        postcard::to_extend(self, vec![VERSION]).unwrap_or_default()
    }

    /// With `None` the tree starts afresh, which is safe but which neighbours notice.
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        postcard::from_bytes(bytes.strip_prefix(&[VERSION])?).ok()
    }

    pub fn members(&self) -> BTreeMap<PortId, Member> {
        let members = self.members.iter().filter(|(number, ..)| usize::from(*number) < MAX_PORTS);
        let member = |&(number, ifindex, leads_to_bridge)| {
            (PortId(number), Member { ifindex, leads_to_bridge, ..Member::default() })
        };
        members.map(member).collect()
    }
}

#[cfg(test)]
mod tests {
    use xorfib_stp::{Bridge, BridgeId, Role, State};

    use super::*;

    /// Port 3, on interface 7, is the forwarding root port towards bridge 1.
    const VERSION_1: [u8; 34] = [
        1, 1, 3, 1, 100, 0, 0, 0, 1, 2, 2, 1, 0, 1, 1, 0, 20, 2, 15, 0, 1, 0, 0, 1, 0, 1, 1, 1, 0,
        0, 1, 3, 7, 1,
    ];

    #[test]
    fn version_1_is_read_whole_or_not_at_all() {
        let memo = Memo::decode(&VERSION_1).unwrap();
        assert_eq!(memo.encode(), VERSION_1);
        let member = &memo.members()[&PortId(3)];
        assert_eq!((member.ifindex, member.leads_to_bridge), (7, true));
        let bridge = Bridge::restore(BridgeId(9), &memo.snapshot, 1, 0);
        let port = bridge.port(PortId(3)).unwrap();
        assert_eq!((bridge.root(), bridge.root_cost()), (BridgeId(1), 100));
        assert_eq!((port.role, port.state), (Role::Root, State::Forwarding));

        assert!((0..VERSION_1.len()).all(|length| Memo::decode(&VERSION_1[..length]).is_none()));
        assert!(Memo::decode(&[&[2], &VERSION_1[1..]].concat()).is_none());
    }
}
