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
