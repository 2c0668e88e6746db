//! Network interfaces as the kernel's netlink shows them: links, link events and offloads.
//!
//! Every call is synchronous, and every socket belongs to the network namespace of the thread
//! that opened it. A message is searched for the attributes that are needed instead of being
//! decoded whole, so that neither a newer kernel nor an odd device can make it unreadable.

#![warn(missing_docs)]

mod ethtool;
mod link;
mod message;
mod route;
mod socket;
mod watcher;

pub use ethtool::{Ethtool, Feature, XdpFeatures};
pub use link::{Link, LinkStats};
pub use route::{Netlink, Veth};
pub use socket::errno;
pub use watcher::{LinkEvent, LinkWatcher};
