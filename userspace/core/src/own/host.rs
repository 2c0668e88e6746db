//! The host interface's address, which as on a bridge has a permanent entry in each of its VLANs.

use xorfib_layout::{Key, Mac, PortId};
use xorfib_switch::{Kind, Millis};

use crate::state::State;

pub struct Host {
    /// The port that leads to the host.
    pub port: Option<PortId>,
    pub mac: Option<Mac>,
    /// The keys that were last given entries, in order.
    keys: Vec<Key>,
}

impl Host {
    pub fn new(port: Option<PortId>) -> Self {
        Self { port, mac: None, keys: Vec::new() }
    }

    /// Makes the entries follow the address and the port's VLANs. An operator's static entry stays.
    pub fn update(&mut self, state: &mut State, now: Millis) {
        self.port.take_if(|id| !state.ports.get(*id).is_some_and(|port| port.live));
        let switch = &mut state.switch;
        let keys = match (self.port.and_then(|id| switch.port(id)), self.mac) {
            (Some(port), Some(mac)) if switch.config().vlan_aware => {
                port.settings.vlans.members().iter().map(|vlan| Key::new(mac, Some(vlan))).collect()
            }
            (Some(_), Some(mac)) => vec![Key::new(mac, None)],
            _ => Vec::new(),
        };
        for &key in self.keys.iter().filter(|key| keys.binary_search(key).is_err()) {
            if switch.get(key).is_some_and(|entry| entry.kind == Kind::Permanent) {
                switch.remove(key);
            }
        }
        for (&key, port) in keys.iter().zip(self.port.into_iter().cycle()) {
            if switch.get(key).is_none_or(|entry| entry.kind == Kind::Dynamic) {
                switch.set(key, port, Kind::Permanent, now);
            }
        }
        self.keys = keys;
    }
}
