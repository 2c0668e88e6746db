//! Which entries a command may add: on which ports, in which VLANs, and how many.

use anyhow::{Result, ensure};
use xorfib_layout::{Key, MAX_PORTS, Mac, PortId};
use xorfib_protocol::Target;
use xorfib_switch::{Kind, Switch};

use crate::{journal::Edit, selection, state::State};

/// The edits that one step counts.
const PIECE: usize = 4096;

/// Adds the edits that put an address on a port. With no VLAN named, that is one for each VLAN of
/// the port, as on a bridge.
pub fn place(
    state: &State,
    target: Target,
    id: PortId,
    kind: Kind,
    edits: &mut Vec<Edit>,
) -> Result<()> {
    let (switch, mac, name) = (&state.switch, Mac::from_u64(target.mac), || state.ports.name(id));
    ensure!(!mac.is_multicast(), "{mac} is a multicast address, which is always flooded");
    let mut add = |vlan| edits.push((Key::new(mac, vlan), Some((id, kind))));
    if let Some(vid) = target.vlan {
        let vlan = Some(selection::vlan(switch, vid)?);
        ensure!(
            switch.admits(id, Key::new(mac, vlan)),
            "{0} is not in VLAN {vid}; run `fibctl vlan add dev {0} vid {vid}`",
            name()
        );
        add(vlan);
    } else if let Some(port) = switch.port(id).filter(|_| switch.config().vlan_aware) {
        let members = port.settings.vlans.members();
        ensure!(members.iter().next().is_some(), "{} is in no VLAN; see `fibctl vlan add`", name());
        members.iter().map(Some).for_each(add);
    } else {
        add(None);
    }
    Ok(())
}

/// The ports that an import's rows name, if it can be taken at all. The rows need not be there yet.
pub fn check_import(state: &State, ports: &[String], rows: usize) -> Result<Vec<PortId>> {
    let limit = state.switch.config().max_entries;
    ensure!(
        rows <= limit,
        "{rows} rows are over the limit of {limit} entries; see fibd --max-entries"
    );
    ensure!(
        ports.len() <= MAX_PORTS,
        "the rows name more ports than a switch has; use --map OLD=PORT"
    );
    let unknown: Vec<_> = ports.iter().filter(|name| state.ports.find(name).is_err()).collect();
    let list =
        unknown.iter().take(8).map(|name| format!("{name:?}")).collect::<Vec<_>>().join(", ");
    let more =
        if unknown.len() > 8 { format!(" and {} more", unknown.len() - 8) } else { "".into() };
    ensure!(unknown.is_empty(), "this switch has no port {list}{more}; use --map OLD=PORT");
    ports.iter().map(|name| state.ports.find(name)).collect()
}

/// Counts what a command's edits add, against the switch's limit. Learned entries never keep a
/// static one out, so a flood of sources cannot lock an operator out.
#[derive(Default)]
pub struct Room {
    counted: usize,
    new_entries: usize,
    new_static: usize,
    adds_dynamic: bool,
}

impl Room {
    /// Counts some more of `edits`, and says whether that was all. An error means that they do not fit.
    pub fn check(&mut self, switch: &Switch, edits: &[Edit]) -> Result<bool> {
        let (limit, entries) = (switch.config().max_entries, switch.fdb.len());
        if entries + edits.len() <= limit {
            return Ok(true);
        }
        for &(key, entry) in edits[self.counted..].iter().take(PIECE) {
            let (old, is_static) = (switch.get(key), matches!(entry, Some((_, Kind::Static))));
            self.counted += 1;
            self.new_entries += usize::from(old.is_none());
            self.new_static +=
                usize::from(is_static && old.is_none_or(|old| old.kind != Kind::Static));
            self.adds_dynamic |= old.is_none() && !is_static;
        }
        if self.counted < edits.len() {
            return Ok(false);
        }
        let fixed: usize = switch.ports().map(|(_, port)| port.static_entries).sum();
        let needed =
            if self.adds_dynamic { entries + self.new_entries } else { fixed + self.new_static };
        ensure!(
            needed <= limit,
            "that makes {needed} entries, over the limit of {limit}; see fibd --max-entries"
        );
        Ok(true)
    }
}
