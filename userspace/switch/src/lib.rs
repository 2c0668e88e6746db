//! A switch's logic: which address is on which port, and until when. Sightings, commands and the
//! time go in, and [`Change`]s come out. It does no I/O and knows nothing of cells.

mod ageing;
mod entry;
mod fdb;
mod port;
mod switch;
mod vlans;

pub use entry::{Change, Entry, Kind};
pub use fdb::SHARDS;
pub use port::{Port, PortSettings};
pub use switch::{Config, Sighting, Switch};
pub use vlans::{ParseVlanError, VlanRange, VlanSet, Vlans, parse_vlan};

/// Milliseconds on any clock that never goes back.
pub type Millis = u64;
