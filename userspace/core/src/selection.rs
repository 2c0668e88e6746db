//! Finding the entries that an operator means.

use anyhow::{Context, Result, ensure};
use xorfib_layout::{Key, Mac, PortId, Vlan};
use xorfib_protocol::{Filter, Row, State as RowState, Target};
use xorfib_switch::{Cursor, Entry, Kind, Switch};

use crate::state::State;

/// The entries that one step of a walk looks at.
const PIECE: usize = 4096;

/// A walk over the entries that match a [`Filter`]. It may give an entry more than once.
#[derive(Default)]
pub struct Selection {
    port: Option<PortId>,
    vlan: Option<Vlan>,
    state: Option<RowState>,
    cursor: Cursor,
}

impl Selection {
    pub fn new(state: &State, filter: &Filter) -> Result<Self> {
        Ok(Self {
            port: filter.port.as_ref().map(|name| state.ports.find(name)).transpose()?,
            vlan: filter.vlan.map(|vid| vlan(&state.switch, vid)).transpose()?,
            state: filter.state,
            cursor: Cursor::default(),
        })
    }

    pub(crate) fn static_entries_of(port: PortId) -> Self {
        Self { port: Some(port), state: Some(RowState::Static), ..Self::default() }
    }

    /// Visits the matches among the next few thousand entries, and says whether any are left.
    pub fn advance(&mut self, switch: &Switch, mut visit: impl FnMut(Row, Entry)) -> bool {
        switch.fdb.walk(&mut self.cursor, PIECE, |key, entry| {
            let matches = |row: &Row| {
                self.port.is_none_or(|port| port == entry.port)
                    && self.vlan.is_none_or(|vlan| key.vlan() == Some(vlan))
                    && self.state.is_none_or(|state| state == row.state)
            };
            row(key, entry).filter(matches).into_iter().for_each(|row| visit(row, entry));
        })
    }
}

/// An entry as operators see it. The addresses of a bridge and of the host are not shown.
pub fn row(key: Key, entry: Entry) -> Option<Row> {
    let state = match entry.kind {
        Kind::Static => RowState::Static,
        Kind::Dynamic | Kind::External => RowState::Dynamic,
        Kind::Local | Kind::Permanent => return None,
    };
    Some(Row { key: key.0, port: entry.port.0, state, line: 0 })
}

/// The entries of an address: in the VLAN named, or else in any, the lowest first. There is one
/// at least.
pub fn find_entries(switch: &Switch, target: Target) -> Result<Vec<Row>> {
    let mac = Mac::from_u64(target.mac);
    let vids = match target.vlan {
        Some(vid) => vlan(switch, vid).map(|_| vid..=vid)?,
        None if switch.config().vlan_aware => 1..=4094,
        None => 0..=0,
    };
    let keys = vids.map(|vid| Key::with_vid(mac, vid));
    let found: Vec<_> = keys.filter_map(|key| row(key, switch.get(key)?)).collect();
    ensure!(
        !found.is_empty(),
        "there is no entry for {}",
        Key::with_vid(mac, target.vlan.unwrap_or(0))
    );
    Ok(found)
}

/// The VLAN that an operator names.
pub(crate) fn vlan(switch: &Switch, vid: u16) -> Result<Vlan> {
    let vlan = Vlan::new(vid).with_context(|| format!("{vid} is not a VLAN; use 1 to 4094"))?;
    ensure!(switch.config().vlan_aware, "this switch has no VLANs; start fibd with --vlan-aware");
    Ok(vlan)
}
