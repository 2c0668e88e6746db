//! A switch's entries: which address is on which port, and until when. Sightings, edits and the
//! time go in. [`Change`]s come out for whoever stores or watches entries, and [`Updates`] for
//! whoever holds the cells. It does no I/O.

mod ageing;
mod entry;
mod fdb;
mod generation;
mod port;
mod record;
mod switch;
mod updates;
mod vlans;
mod waiting;

pub use entry::{Change, Entry, Kind};
pub use fdb::{Fdb, Replay, Snapshot};
pub use generation::{Cursor, Generation};
pub use port::{Port, PortSettings};
pub use switch::{Config, Sighting, Switch};
pub use updates::{Cells, Updates};
pub use vlans::{ParseVlanError, VlanRange, VlanSet, Vlans, parse_vlan};

/// Milliseconds on any clock that never goes back.
pub type Millis = u64;
