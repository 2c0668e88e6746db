//! Mirroring the bridge's ports, and its entries on them. A port that the fast path cannot stand
//! in for is left to the bridge.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use tracing::warn;
use xorfib_layout::PortId;
use xorfib_net::{BridgePort, FdbEntry, FdbKind};
use xorfib_switch::{Kind, Millis, PortSettings, Vlans};

use crate::{
    event::Member,
    ports::{NO_PORT, too_many},
    record::PortRecord,
    state::State,
};

pub struct Members {
    /// The ports' numbers, by interface index.
    numbers: BTreeMap<u32, PortId>,
    /// Interfaces that have left the bridge. Each keeps its number until no entry names that.
    departed: BTreeSet<u32>,
    /// Members for which no number was free.
    unnumbered: BTreeSet<u32>,
    /// They may have changed since they were last asked for.
    pub outdated: bool,
}

impl Default for Members {
    fn default() -> Self {
        let (numbers, departed, unnumbered) = Default::default();
        Self { numbers, departed, unnumbered, outdated: true }
    }
}

impl Members {
    pub fn contains(&self, ifindex: u32) -> bool {
        self.numbers.contains_key(&ifindex)
    }

    /// Takes in a fresh list of the bridge's ports.
    pub fn update(&mut self, state: &mut State, members: Vec<Member>) {
        let present: BTreeSet<_> = members.iter().map(|member| member.link.index).collect();
        self.unnumbered.retain(|ifindex| present.contains(ifindex));
        self.departed = self.numbers.keys().copied().filter(|it| !present.contains(it)).collect();
        for ifindex in &self.departed {
            let port = state.ports.entry(self.numbers[ifindex]);
            (port.interface, port.live) = (None, false);
            port.reason = Some("it has left the bridge".into());
        }
        for Member { link, interface, vlans, reason } in members {
            let (Some(id), Some(flags)) = (self.number(state, link.index), &link.bridge_port)
            else {
                continue;
            };
            let &BridgePort { learning, flood, isolated, .. } = flags;
            let in_no_vlan = state.switch.config().vlan_aware && vlans == Vlans::NONE;
            let settings =
                PortSettings { learning, flood, isolated, vlans, ..PortSettings::default() };
            if state.switch.port(id).is_some_and(|port| port.settings != settings) {
                state.set_port(id, settings);
            }
            let reason = reason.or(in_no_vlan.then(|| "it forwards in no VLAN".into()));
            let known = state
                .ports
                .get(id)
                .map(|port| (&port.identity.name, &port.interface, &port.reason));
            if known != Some((&link.name, &interface, &reason)) {
                let port = state.ports.entry(id);
                port.identity.added_as.clone_from(&link.name);
                port.live = reason.is_none() && interface.is_some();
                (port.identity.name, port.interface, port.reason) = (link.name, interface, reason);
            }
        }
    }

    /// Copies one of the bridge's entries.
    pub fn set_entry(&mut self, state: &mut State, entry: FdbEntry, now: Millis) {
        // A bridge keeps static entries both with and without a VLAN, and uses one kind.
        let (key, config) = (entry.key, state.switch.config());
        let full = state.switch.is_at_limit() && state.switch.get(key).is_none();
        if key.vlan().is_some() != config.vlan_aware || full && entry.kind != FdbKind::Local {
            return;
        }
        let kind = match entry.kind {
            _ if entry.port == entry.bridge => None,
            FdbKind::Local | FdbKind::Watched => None,
            FdbKind::Dynamic => Some(Kind::Dynamic),
            FdbKind::Static => Some(Kind::Static),
            FdbKind::External => Some(Kind::External),
        };
        let silent = entry.silent_for > Duration::from_millis(config.ageing / 16);
        match kind.and_then(|kind| Some((self.number(state, entry.port)?, kind))) {
            Some((id, Kind::Dynamic)) if silent => state.switch.set_probed(key, id, now),
            Some((id, kind)) => state.switch.set(key, id, kind, now),
            // An address with no entry is a miss only most of the time. This entry makes it certain.
            None => state.switch.set(key, NO_PORT, Kind::Local, now),
        }
    }

    /// Forgets the ports that have left, once their entries have gone from the table too.
    pub fn free_numbers(&mut self, state: &mut State) {
        if state.switch.fdb.is_behind() {
            return;
        }
        self.departed.retain(|ifindex| {
            let id = self.numbers[ifindex];
            let used = state
                .switch
                .port(id)
                .is_some_and(|port| port.static_entries + port.dynamic_entries > 0);
            if !used {
                state.remove_port(id);
                self.numbers.remove(ifindex);
            }
            used
        });
    }

    /// The interface's port number. Its entries can come before any news of the port itself, which
    /// is then left to the bridge until a survey has it.
    fn number(&mut self, state: &mut State, ifindex: u32) -> Option<PortId> {
        if let Some(&id) = self.numbers.get(&ifindex) {
            return Some(id);
        }
        // Its entries are in the table as misses, so a number that is free later is of no use.
        if self.unnumbered.contains(&ifindex) {
            return None;
        }
        let bits = state.table.sizing.cell_bits;
        let Some(id) = state.ports.free_number(bits) else {
            warn!(ifindex, "a port is left to the bridge: {}", too_many(bits));
            self.unnumbered.insert(ifindex);
            return None;
        };
        state.put_port(id, PortRecord::new(&format!("if{ifindex}"), None));
        let port = state.ports.entry(id);
        (port.identity.ifindex, port.live) = (ifindex, false);
        port.reason = Some("it has just joined".into());
        self.numbers.insert(ifindex, id);
        self.outdated = true;
        Some(id)
    }
}

/// Whether the table can take a frame from one port to another.
pub fn has_path(state: &State) -> bool {
    let live = || {
        let ports = state.ports.iter().filter(|(_, port)| port.live);
        ports.filter_map(|(id, _)| Some(state.switch.port(id)?.settings.isolated))
    };
    live().nth(1).is_some() && live().any(|isolated| !isolated)
}
