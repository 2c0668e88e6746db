//! The back ends' part in a spanning tree: its BPDUs, its lease and its memo.

use std::mem;

use xorfib_abi::Port;
use xorfib_core::{Event, action::TreeAction};
use xorfib_datapath::shim;
use xorfib_layout::PortId;
use xorfib_switch::Millis;

use super::Backends;
use crate::{bpdus::BpduSocket, process::now};

pub struct TreeBackend {
    pub socket: BpduSocket,
    /// Until when the programs pass BPDUs to the socket.
    pub lease: Millis,
}

impl Backends {
    pub(super) fn carry_out_for_tree(&mut self, action: TreeAction) {
        let Some(tree) = &mut self.tree else { return };
        match action {
            TreeAction::Save(bytes) => self.maps.memo().iter().for_each(|memo| memo.write(&bytes)),
            TreeAction::Send(id, frame) => {
                let port = self.ports.get(&id).and_then(|(port, _)| port.interface.as_ref());
                port.iter().for_each(|port| tree.socket.send(port.link.index, &frame));
            }
            TreeAction::Lease(until) => {
                self.maps.lease(until * 1_000_000);
                if mem::replace(&mut tree.lease, until) > now() {
                    return;
                }
                // The agent has been held up. What is waiting is old, and the programs stood guard.
                while tree.socket.receive().is_some() {}
                for (&id, (port, _)) in &self.ports {
                    if !port.blocked && self.maps.port(id).is(Port::UP | Port::BLOCKED) {
                        self.events.send(Event::GuardTripped(id));
                    }
                }
            }
        }
    }

    /// Up to `limit` of the BPDUs that are waiting, and whether more may be.
    pub fn take_bpdus(&self, limit: usize) -> (Vec<(PortId, Vec<u8>)>, bool) {
        let frames: Vec<_> =
            std::iter::from_fn(|| self.tree.as_ref()?.socket.receive()).take(limit).collect();
        let port_of = |ifindex: u32| {
            let (&id, _) = self.ports.iter().find(|(_, (port, _))| {
                port.interface.as_ref().is_some_and(|it| it.link.index == shim::port(ifindex))
            })?;
            Some(id)
        };
        let more = frames.len() == limit;
        (frames.into_iter().filter_map(|(at, frame)| Some((port_of(at)?, frame))).collect(), more)
    }
}
