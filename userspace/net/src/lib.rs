//! Network interfaces as the kernel's netlink shows them: links, offloads, bridges, and their events.
//!
//! Every call is synchronous, and every socket belongs to the network namespace of the thread
//! that opened it. A message is searched for the attributes that are needed instead of being
//! decoded whole, so that neither a newer kernel nor an odd device can make it unreadable.

#![warn(missing_docs)]

mod bridge;
mod ethtool;
mod fdb;
mod filter;
mod link;
mod message;
mod nftables;
mod route;
mod socket;
mod watcher;

pub use bridge::{Bridge, BridgePort, BridgeVlans};
pub use ethtool::{Ethtool, Feature, XdpFeatures};
pub use fdb::{BridgeEvent, BridgeWatcher, FdbEntry, FdbKind};
pub use link::{Link, LinkStats};
pub use nftables::{Chain, Nftables};
pub use route::{Netlink, Veth};
pub use socket::errno;
pub use watcher::{LinkEvent, LinkWatcher};
