//! A switch that owns its ports. It learns and ages entries itself, and keeps them in a store.

mod applier;
mod chores;
mod command;
mod host;
mod interfaces;
mod port_plan;
mod reconcile;
mod restore;
mod store;

use anyhow::Result;
use xorfib_layout::{Key, PortId};
use xorfib_protocol::PortState;
use xorfib_switch::{Change, Millis, Sighting};

use crate::{
    authority::{Authority, Objection, Progress, Work},
    event::{AuthorityEvent, OwnEvent},
    ports::Port,
    state::State,
};
use command::Command;
use host::Host;
use interfaces::Interfaces;
pub use interfaces::wanted;
pub use reconcile::{StartingPort, reconcile_ports};
pub use restore::{Restore, Restored};
use store::Store;

/// The kernel's programs forward with no agent. A NIC stops within this time of the last step, and
/// leaves its frames to them.
const LEASE: Millis = 3000;
const RENEWAL: Millis = 500;

pub struct OwnPorts {
    store: Store,
    interfaces: Interfaces,
    host: Host,
    command: Option<Command>,
}

impl OwnPorts {
    /// Gives `state` the ports, none of which has its interface yet. `host` is the index of the
    /// interface at the switch's end of the host interface.
    pub fn new(state: &mut State, restored: Restored, host: Option<u32>) -> Self {
        let is_host =
            |port: &&StartingPort| port.link.as_ref().is_some_and(|link| Some(link.index) == host);
        let host = Host::new(restored.ports.iter().find(is_host).map(|port| port.id));
        let mut interfaces = Interfaces::default();
        for port in restored.ports {
            if port.is_defunct() {
                interfaces.chores.remove(port.id, 0);
            }
            state.put_port(port.id, port.record);
        }
        Self { store: restored.store, interfaces, host, command: None }
    }
}

impl Authority for OwnPorts {
    fn see(&mut self, state: &mut State, key: Key, port: PortId, now: Millis) -> Sighting {
        match self.interfaces.carries_frames(state, port) {
            true => state.switch.see(key, port, now),
            false => Sighting::Ignored,
        }
    }

    fn observe(&mut self, _: &State, changes: &[Change]) {
        self.store.observe(changes);
    }

    fn handle(&mut self, state: &mut State, event: AuthorityEvent, now: Millis) {
        let AuthorityEvent::Own(event) = event else { return };
        match event {
            OwnEvent::Written(transaction, outcome) => {
                self.store.written(*transaction, outcome, now)
            }
            OwnEvent::Inspected(answer) => self.interfaces.inspected = Some(answer),
            OwnEvent::Interface(id, interface) => {
                self.interfaces.report(state, &mut self.store, id, interface, now);
            }
            OwnEvent::Matched(ifindex, found) => self.interfaces.matched(ifindex, found),
            OwnEvent::Rechecked(id) => self.interfaces.rechecked(state, id),
            OwnEvent::Synced => self.interfaces.synced(),
            OwnEvent::HostAddress(mac) => {
                self.host.mac = Some(mac);
                self.host.update(state, now);
            }
        }
    }

    fn step(&mut self, state: &mut State, now: Millis) -> Millis {
        self.store.step(state, now)
    }

    fn begin(&mut self, state: &mut State, work: Work) -> Result<()> {
        self.command = Some(Command::new(state, work)?);
        Ok(())
    }

    fn begin_chore(&mut self, state: &mut State, now: Millis) -> bool {
        let chore = self.interfaces.chores.start(state, now);
        self.command = chore.map(|chore| Command::chore(state, chore));
        self.command.is_some()
    }

    fn poll(&mut self, state: &mut State, now: Millis) -> Result<Progress<Option<String>>> {
        let Some(command) = &mut self.command else { return Ok(Progress::Done(None)) };
        let progress =
            command.poll(state, &mut self.store, &mut self.interfaces, &mut self.host, now);
        if matches!(progress, Ok(Progress::Done(_)) | Err(_)) {
            self.command = None;
            self.interfaces.chores.finish(progress.as_ref().err(), now);
        }
        progress
    }

    fn lease(&self, _: &State, now: Millis) -> Result<Millis, Objection> {
        Ok(now - now % RENEWAL + LEASE)
    }

    fn catch_up(&mut self, state: &mut State) -> u64 {
        self.interfaces.sync(state)
    }

    fn has_caught_up(&self, mark: u64) -> bool {
        self.interfaces.has_synced(mark) && self.interfaces.chores.are_done(mark)
    }

    fn stop(&mut self, state: &mut State) -> bool {
        self.store.close(state)
    }

    fn port_state(&self, port: &Port, _: bool) -> PortState {
        match port.interface {
            Some(_) => PortState::Forwarding,
            None if port.identity.parked => PortState::Parked,
            None => PortState::Absent,
        }
    }

    fn bridge(&self) -> Option<&str> {
        None
    }

    fn warnings(&self) -> Vec<String> {
        self.store.warnings().into_iter().chain(self.interfaces.chores.warnings()).collect()
    }
}
