//! Starting a spanning tree where the last agent left off.

use anyhow::Result;
use xorfib_abi::Port;
use xorfib_core::{Event, State, journal::SwitchRecord, own::StartingPort, tree::Tree};
use xorfib_datapath::{Maps, Predecessor};
use xorfib_layout::Mac;
use xorfib_stp::BridgeId;

use crate::{process::now, workers::Wiring};

/// Locally administered, and high, so that among equal priorities a real switch becomes the root.
const ADDRESS_PREFIX: u64 = 0xfe << 40;

/// The address is stored, and not a port's, so that the tree stays as it is when ports come and go.
pub fn bridge_id(priority: u16, record: &mut SwitchRecord) -> Result<BridgeId> {
    let address = *record.bridge_mac.get_or_insert(ADDRESS_PREFIX | getrandom::u64()? >> 24);
    Ok(BridgeId::new(priority, Mac::from_u64(address)))
}

/// Must precede the attaching of ports. Gives the events that must follow it.
pub fn start(
    state: &mut State,
    id: BridgeId,
    maps: &Maps,
    wiring: &Wiring,
    ports: &[StartingPort],
) -> Vec<Event> {
    maps.set_bridge_id(id.0);
    let Some(last) = Predecessor::open(wiring.pins()) else {
        state.start_tree(Tree::new(id, &[], 0, now()));
        return Vec::new();
    };
    state.start_tree(Tree::new(id, &last.memo(), last.lease() / 1_000_000, now()));
    let has_tripped = |port: &&StartingPort| {
        port.stored_as
            .is_some_and(|id| last.port(id).is(Port::UP | Port::BPDU_GUARD | Port::BLOCKED))
            && port.link.as_ref().is_some_and(|link| wiring.is_attached(link))
    };
    ports.iter().filter(has_tripped).map(|port| Event::GuardTripped(port.id)).collect()
}
