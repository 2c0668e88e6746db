//! Adding, binding and removing ports, and telling the back ends of them.

use anyhow::{Context, Result};
use xorfib_abi::Membership;
use xorfib_layout::{PortId, Vlan};
use xorfib_net::Link;
use xorfib_nic::PortState;

use super::{Port, PortRecord};
use crate::{process::now, state::State};

/// The largest MTU whose frames fit in one page with XDP's headroom and trailer.
const ONE_BUFFER_MTU: u32 = 3000;

impl State {
    /// Adds a port with no interface yet, or replaces what is set for one.
    pub fn put_port(&mut self, id: PortId, record: PortRecord) {
        self.monitors.name(id, &record.identity.name);
        self.ports.all.entry(id).or_default().identity = record.identity;
        self.switch.set_port(id, record.settings);
        self.publish(id);
    }

    pub fn port_record(&self, id: PortId) -> Option<PortRecord> {
        let identity = self.ports.get(id)?.identity.clone();
        Some(PortRecord { identity, settings: self.switch.port(id)?.settings.clone() })
    }

    /// Removes a port that has neither an interface nor entries.
    pub fn remove_port(&mut self, id: PortId) {
        self.ports.all.remove(&id);
        self.switch.remove_port(id);
        self.publish(id);
        self.fib.maps.counters(id).retire();
    }

    /// Makes an interface, which has the programs, the port's own.
    pub fn bind(&mut self, id: PortId, link: Link, xdp: bool) -> Result<()> {
        self.fib.maps.bind(id, link.index).with_context(|| format!("port {}", link.name))?;
        self.ports.by_index.insert(link.index, id);
        if let Some(port) = self.ports.all.get_mut(&id) {
            (port.xdp, port.reason, port.refused) = (xdp, None, None);
            port.xdp_out = xdp && self.ports.wiring.takes_xdp_frames(link.index);
        }
        self.update_link(id, link);
        Ok(())
    }

    /// Takes in the news of a port's interface.
    pub fn update_link(&mut self, id: PortId, link: Link) {
        let Some(port) = self.ports.all.get_mut(&id) else { return };
        let identity = &mut port.identity;
        if identity.name != link.name || identity.ifindex != link.index {
            (identity.name, identity.ifindex) = (link.name.clone(), link.index);
            self.monitors.name(id, &link.name);
            self.unsaved.iter_mut().for_each(|unsaved| unsaved.note_port(id));
        }
        if self.switch.port(id).is_some_and(|port| port.up != link.carrier) {
            self.switch.set_up(id, link.carrier, now());
        }
        port.link = Some(link);
        self.publish_flags(id);
    }

    /// Lets go of the port's interface, and restores it if it is still there.
    pub fn unbind(&mut self, id: PortId) {
        let Some(port) = self.ports.all.get_mut(&id) else { return };
        let Some(link) = port.link.take() else { return };
        (port.xdp, port.xdp_out, port.checked) = (false, false, now());
        self.ports.by_index.remove(&link.index);
        if let Err(error) = self.fib.maps.unbind(id, link.index) {
            tracing::warn!(port = link.name, "{error:#}");
        }
        self.publish_flags(id);
        self.switch.set_up(id, false, now());
        self.ports.wiring.unplug(link.index);
    }

    pub fn publish_all(&mut self) {
        self.ports.iter().for_each(|(id, _)| self.publish(id));
    }

    /// Tells the back ends all about a port, or that there is none.
    pub fn publish(&self, id: PortId) {
        let settings = self.switch.port(id).map(|port| &port.settings);
        self.fib.maps.set_vlans(id, |vid| match (settings, Vlan::new(vid)) {
            (Some(port), Some(vlan)) if port.vlans.is_untagged(vlan) => Membership::UNTAGGED,
            (Some(port), Some(vlan)) if port.vlans.members().contains(vlan) => Membership::TAGGED,
            _ => Membership::NONE,
        });
        self.publish_flags(id);
        if let Some(mirror) = &self.fib.mirror {
            let live = settings.filter(|_| self.ports.get(id).is_some_and(Port::is_live));
            let state = live.map(|settings| PortState {
                learning: settings.learning,
                isolated: settings.isolated,
                pvid: settings.vlans.pvid(),
                vlans: settings.vlans.members().words(),
            });
            mirror.set_port(id, state);
        }
    }

    /// The part of [`Self::publish`] that follows the interface and the limits.
    pub fn publish_flags(&self, id: PortId) {
        use xorfib_abi::Port as Word;

        let (Some(port), Some(logic)) = (self.ports.get(id), self.switch.port(id)) else {
            return self.fib.maps.set_port(id, Word::default());
        };
        let (settings, link) = (&logic.settings, port.link.as_ref());
        let mtu = link.map_or(0, |link| link.mtu);
        let flags = [
            (Word::LIVE, port.is_live()),
            (Word::UP, link.is_some_and(|link| link.carrier)),
            (Word::LEARN, settings.learning),
            (Word::FULL, self.switch.is_full(id)),
            (Word::FLOOD, settings.flood),
            (Word::ISOLATED, settings.isolated),
            (Word::XDP_OUT, port.xdp_out),
            (Word::JUMBO, mtu > ONE_BUFFER_MTU),
        ];
        let flags = flags.into_iter().filter_map(|(flag, on)| on.then_some(flag)).sum();
        self.fib
            .maps
            .set_port(id, Word::new(flags, settings.vlans.pvid().map_or(0, Vlan::id), mtu));
    }
}
