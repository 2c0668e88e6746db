//! What a command about a port is to change. Everything is checked before anything changes.

use anyhow::{Context, Result, bail, ensure};
use xorfib_layout::PortId;
use xorfib_net::Link;
use xorfib_protocol::{Hook, Request};
use xorfib_switch::{PortSettings, Switch, VlanRange};

use crate::{
    ports::too_many,
    record::{PortRecord, check_cost},
    selection::vlan,
    state::State,
};

pub enum PortPlan {
    /// With `evicts`, an absent port gives up its number.
    Add {
        id: PortId,
        record: PortRecord,
        evicts: bool,
    },
    Configure {
        id: PortId,
        record: PortRecord,
    },
    Delete(PortId),
}

impl PortPlan {
    /// The port as it is to be stored.
    pub fn stored(&self) -> (PortId, Option<PortRecord>) {
        match self {
            Self::Add { id, record, .. } | Self::Configure { id, record } => {
                (*id, Some(record.clone()))
            }
            Self::Delete(id) => (*id, None),
        }
    }
}

/// Makes `link`, which the operator called `name`, a port. The table must have settled, so that no
/// code names a free number. `host` is the port that leads to the host.
pub fn add(
    state: &State,
    name: &str,
    link: &Link,
    hook: Option<Hook>,
    transient: bool,
    host: Option<PortId>,
) -> Result<PortPlan> {
    let mut links = state.ports.iter().filter_map(|(_, port)| port.link());
    ensure!(links.all(|own| own.index != link.index), "{} is a port already", link.name);
    let known = [name, &link.name].into_iter().find_map(|name| state.ports.find(name).ok());
    let bits = state.table.sizing.cell_bits;
    let (id, evicts) = match known.or_else(|| state.ports.free_number(bits)) {
        Some(id) => (id, false),
        None => (evictable(state, host).with_context(|| too_many(bits))?, true),
    };
    let record = known.and_then(|id| state.port_record(id));
    let mut record = record.unwrap_or_else(|| PortRecord::new(name, hook));
    let identity = &mut record.identity;
    if std::mem::take(&mut identity.parked) {
        identity.declared = None;
    }
    (identity.name, identity.ifindex) = (link.name.clone(), link.index);
    (identity.hook, identity.transient) = (hook.or(identity.hook), transient);
    Ok(PortPlan::Add { id, record, evicts })
}

/// The port that has been without an interface for longest, among those with no entries.
fn evictable(state: &State, host: Option<PortId>) -> Option<PortId> {
    let empty = |id| {
        state.switch.port(id).is_some_and(|port| port.static_entries + port.dynamic_entries == 0)
    };
    let idle = state
        .ports
        .iter()
        .filter(|&(id, port)| port.interface.is_none() && empty(id) && Some(id) != host);
    idle.min_by_key(|(_, port)| port.absent_since).map(|(id, _)| id)
}

/// Changes a port's settings or VLANs.
pub fn configure(state: &State, request: &Request) -> Result<PortPlan> {
    let (Request::SetPort { name, .. }
    | Request::AddVlans { port: name, .. }
    | Request::DeleteVlans { port: name, .. }) = request
    else {
        bail!("that request changes nothing");
    };
    let id = state.ports.find(name)?;
    let mut record = state.port_record(id).context("the port is gone")?;
    change(&state.switch, name, &mut record.settings, request)?;
    Ok(PortPlan::Configure { id, record })
}

fn change(switch: &Switch, name: &str, port: &mut PortSettings, request: &Request) -> Result<()> {
    let range = |first, last| {
        ensure!(first <= last, "the VLAN range {first}-{last} runs backwards");
        Ok(VlanRange { first: vlan(switch, first)?, last: vlan(switch, last)? })
    };
    match *request {
        Request::SetPort { change, .. } => {
            port.learning = change.learning.unwrap_or(port.learning);
            port.flood = change.flood.unwrap_or(port.flood);
            port.isolated = change.isolated.unwrap_or(port.isolated);
            port.locked = change.locked.unwrap_or(port.locked);
            port.hairpin = change.hairpin.unwrap_or(port.hairpin);
            port.edge = change.edge.unwrap_or(port.edge);
            port.bpdu_guard = change.bpdu_guard.unwrap_or(port.bpdu_guard);
            port.storm_limit = change.storm_limit.unwrap_or(port.storm_limit);
            port.stp_cost = check_cost(change.stp_cost.unwrap_or(port.stp_cost))?;
            port.max_learned = change.max_learned.unwrap_or(port.max_learned);
        }
        Request::AddVlans { first, last, pvid, untagged, .. } => {
            let range = range(first, last)?;
            ensure!(!pvid || first == last, "a pvid is one VLAN, not the range {range}");
            range.iter().for_each(|vlan| port.vlans.add(vlan, pvid, untagged));
        }
        Request::DeleteVlans { first, last, .. } => {
            let range = range(first, last)?;
            let is_member = range.iter().any(|vlan| port.vlans.members().contains(vlan));
            ensure!(is_member, "{name} is not in VLAN {range}");
            range.iter().for_each(|vlan| port.vlans.remove(vlan));
        }
        _ => {}
    }
    Ok(())
}
