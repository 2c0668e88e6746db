//! Mirroring the bridge's ports. One that the fast path cannot stand in for is left to the bridge.

use std::collections::{HashMap, HashSet};

use anyhow::Result;
use tracing::warn;
use xorfib_layout::{PortId, Vlan};
use xorfib_net::{BridgePort, Link};
use xorfib_protocol::Hook;
use xorfib_switch::{PortSettings, Vlans};

use super::Follower;
use crate::{
    ports::{Identity, PortRecord, too_many},
    state::State,
};

impl State {
    /// Lists the links afresh, if any has changed.
    pub(super) fn update_ports(&mut self, follower: &mut Follower) {
        if std::mem::take(&mut follower.links_changed)
            && let Err(error) = self.list_ports(follower)
        {
            warn!("cannot list the bridge's ports: {error:#}");
            follower.links_changed = true;
            self.fib.maps.lease(0);
        }
    }

    fn list_ports(&mut self, follower: &mut Follower) -> Result<()> {
        let links = self.ports.wiring.netlink.links()?;
        let mut vlans = self.list_vlans()?;
        // Such a device takes its tagged frames before the bridge sees them.
        let stacked = links.iter().filter(|link| link.kind.as_deref() == Some("vlan"));
        let stacked: HashSet<_> = stacked.filter_map(|link| link.parent).collect();
        let members = links
            .into_iter()
            .filter(|link| link.master.is_some() && link.master == follower.index());
        let members: Vec<_> =
            members.filter_map(|link| Some((link.bridge_port.clone()?, link))).collect();

        let present: HashSet<_> = members.iter().map(|(_, link)| link.index).collect();
        for (_, id) in follower.members.extract_if(|index, _| !present.contains(index)) {
            self.release(id);
        }
        for (port, link) in members {
            let Some(id) = self.number(follower, &link) else { continue };
            let settings = PortSettings {
                learning: port.learning,
                flood: port.flood,
                isolated: port.isolated,
                max_learned: 0,
                vlans: vlans.remove(&link.index).unwrap_or(Vlans::NONE),
            };
            if self.switch.port(id).is_some_and(|port| port.settings != settings) {
                self.switch.set_port(id, settings);
                self.publish(id);
            }
            if self.ports.of_interface(link.index).is_none() {
                continue;
            }
            let filtered =
                !follower.bypass_firewall && self.ports.wiring.has_other_filters(link.index);
            let reason = match (&follower.objection, unsupported(&port)) {
                (Some(_), _) => Some("the bridge is not accelerated"),
                _ if stacked.contains(&link.index) => Some("it has a VLAN device"),
                _ if filtered => Some("it has tc ingress filters; see fibd --bypass-firewall"),
                (_, reason) => reason,
            };
            self.update_link(id, link);
            self.bypass(id, reason.map(String::from));
        }
        Ok(())
    }

    /// The VLANs in which each port forwards.
    fn list_vlans(&mut self) -> Result<HashMap<u32, Vlans>> {
        let mut all = HashMap::new();
        if !self.switch.config().vlan_aware {
            return Ok(all);
        }
        for run in
            self.ports.wiring.netlink.bridge_vlans()?.into_iter().filter(|run| run.forwarding)
        {
            let vlans = all.entry(run.index).or_insert(Vlans::NONE);
            for vlan in (run.ends[0]..=run.ends[1]).filter_map(Vlan::new) {
                vlans.add(vlan, run.pvid, run.untagged);
            }
        }
        Ok(all)
    }

    /// The port's number. A new port gets one, and the programs.
    fn number(&mut self, follower: &mut Follower, link: &Link) -> Option<PortId> {
        if let Some(&id) = follower.members.get(&link.index) {
            // Events may have been lost while another interface took this one's index.
            let replaced = follower.stale
                && self.ports.of_interface(link.index).is_some()
                && !self.ports.wiring.is_plugged(link);
            if !replaced {
                return Some(id);
            }
            self.release(id);
            follower.members.remove(&link.index);
        }
        let bits = self.fib.sizing.cell_bits;
        let Some(id) = self.ports.free_number(bits) else {
            warn!(port = link.name, "left to the bridge: {}", too_many(bits));
            return None;
        };
        follower.members.insert(link.index, id);
        let identity =
            Identity { parked: true, ifindex: link.index, ..Identity::new(&link.name, None) };
        self.put_port(id, PortRecord { identity, settings: PortSettings::default() });
        // The tc hook can share a port with someone else's XDP program.
        let shared = self.ports.hook == Hook::Auto && link.xdp_program.is_some();
        if let Err(error) =
            self.join(id, link.clone(), if shared { Hook::Tc } else { self.ports.hook })
        {
            warn!(port = link.name, "left to the bridge: {error:#}");
            self.bypass(id, Some(format!("{error:#}")));
        }
        Some(id)
    }

    /// Lets go of a port that has left. It keeps its number until [`Self::free_numbers`].
    fn release(&mut self, id: PortId) {
        self.bypass(id, Some("it has left the bridge".into()));
        self.unbind(id);
    }

    /// With a reason, leaves the port's frames to the bridge; with none, takes them.
    fn bypass(&mut self, id: PortId, reason: Option<String>) {
        let Some(port) = self.ports.get_mut(id) else { return };
        let changed =
            std::mem::replace(&mut port.identity.parked, reason.is_some()) != reason.is_some();
        port.reason = reason;
        if changed {
            self.publish(id);
        }
    }

    /// Forgets the ports that have left, once their entries have gone from the table too.
    pub(super) fn free_numbers(&mut self, follower: &Follower) {
        if self.fib.is_behind() || self.ports.iter().count() == follower.members.len() {
            return;
        }
        let members: HashSet<_> = follower.members.values().collect();
        let empty =
            self.switch.ports().filter(|(_, port)| port.static_entries + port.dynamic_entries == 0);
        let gone: Vec<_> = empty.map(|(id, _)| id).filter(|id| !members.contains(id)).collect();
        gone.into_iter().for_each(|id| self.remove_port(id));
    }
}

fn unsupported(port: &BridgePort) -> Option<&'static str> {
    match port {
        BridgePort { forwarding: false, .. } => Some("it is not in the forwarding state"),
        BridgePort { locked: true, .. } => Some("it is locked"),
        BridgePort { vlan_tunnel: true, .. } => Some("its VLANs are mapped to tunnels"),
        _ => None,
    }
}
