//! A Linux bridge, as far as an agent beside it can tell, and that agent's port worker.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use xorfib_core::{
    Action, Core, Event,
    action::{BridgeJob, Job},
    bridge::Follower,
    event::{BridgeEvent, Member, Survey},
    ports::Interface,
};
use xorfib_layout::Key;
use xorfib_net::{Bridge, BridgeEvent as Announcement, BridgePort, FdbEntry, FdbKind, Link};
use xorfib_switch::{Millis, Switch, Vlans};

use crate::{
    kernel::Source,
    machine::{BATCH, Host, Machine, World},
    weather::{Defect, Weather},
};

pub const PORTS: u32 = 4;
const BRIDGE: u32 = 100;

pub struct Linux {
    weather: Weather,
    /// Each address's interface, and when the bridge last saw it.
    pub entries: BTreeMap<Key, (u32, Millis)>,
    pub firewall: bool,
    /// What the agent has yet to read.
    pub socket: VecDeque<Announcement>,
    /// As netlink does, it tells of one overrun and then drops all until the socket is empty.
    congested: bool,
    pub overruns: u64,
    pub refreshes: u64,
}

impl Linux {
    pub fn learn(&mut self, key: Key, port: u32, now: Millis) {
        if self.entries.insert(key, (port, now)).is_none_or(|(old, _)| old != port) {
            self.tell(Announcement::Set(entry(key, port, 0)));
        }
    }

    pub fn delete(&mut self, key: Key) {
        if let Some((port, _)) = self.entries.remove(&key) {
            self.tell(Announcement::Deleted(entry(key, port, 0)));
        }
    }

    /// Deletes the entries that have been silent for too long, and gives their keys.
    pub fn age(&mut self, now: Millis) -> Vec<Key> {
        let old = self.entries.iter().filter(|(_, (_, seen))| now >= seen + self.weather.ageing);
        let old: Vec<_> = old.map(|(&key, _)| key).collect();
        old.iter().for_each(|&key| self.delete(key));
        old
    }

    fn tell(&mut self, announcement: Announcement) {
        if !self.congested && self.socket.len() < self.weather.queue {
            self.socket.push_back(announcement);
        } else if !self.congested {
            (self.congested, self.overruns) = (true, self.overruns + 1);
            if !self.weather.has(Defect::SilentOverrun) {
                self.socket.push_front(Announcement::Overrun);
            }
        }
    }

    fn survey(&self, with_ports: bool, host: &mut Host) -> Survey {
        let member = |index| {
            host.attached.entry(index).or_insert_with(|| host.latest.clone().unwrap());
            let port = BridgePort { forwarding: true, learning: true, ..BridgePort::default() };
            let (name, bridge_port) = (format!("p{index}"), Some(port));
            let link = Link { index, name, bridge_port, carrier: true, ..Link::default() };
            let interface = Some(Interface { link: link.clone(), ..Interface::default() });
            Member { link, interface, vlans: Vlans::initial(), reason: None }
        };
        let hold_time = Duration::from_millis(self.weather.ageing);
        Survey {
            bridge: Some((BRIDGE, Bridge { hold_time, ..Bridge::default() })),
            firewall: self.firewall.then(|| "it has a firewall".into()),
            members: with_ports.then(|| (1..=PORTS).map(member).collect()),
        }
    }
}

fn entry(key: Key, port: u32, silence: Millis) -> FdbEntry {
    let silent_for = Duration::from_millis(silence);
    FdbEntry { bridge: BRIDGE, key, port, kind: FdbKind::Dynamic, silent_for }
}

impl World for Linux {
    fn announce(&mut self, core: &mut Core, now: Millis) -> bool {
        let events = self.socket.drain(..self.socket.len().min(BATCH)).collect();
        let drained = self.socket.is_empty();
        self.congested &= !drained;
        core.handle(BridgeEvent::Announced { events, drained }.into(), now);
        !drained
    }

    fn perform(&mut self, action: Action, host: &mut Host) -> Vec<Event> {
        let event = match action {
            Action::ListBridge(_) => {
                let all = self.entries.iter();
                let all = all.map(|(&key, &(port, seen))| entry(key, port, host.now - seen));
                BridgeEvent::Listed(Ok(all.collect()))
            }
            Action::Job(Job::Bridge(BridgeJob::Survey { ports })) => {
                BridgeEvent::Surveyed(Ok(self.survey(ports, host)))
            }
            Action::Job(Job::Bridge(BridgeJob::Refresh(entries))) => {
                self.refreshes += entries.len() as u64;
                if !self.weather.has(Defect::NoRefresh) {
                    entries.into_iter().for_each(|(key, port)| self.learn(key, port, host.now));
                }
                BridgeEvent::Refreshed
            }
            _ => return Vec::new(),
        };
        vec![event.into()]
    }
}

impl Machine<Linux> {
    /// A bridge with no agent yet.
    pub fn bridge(seed: u64, weather: Weather) -> Self {
        let (entries, socket) = Default::default();
        let (firewall, congested, overruns, refreshes) = Default::default();
        let world = Linux { weather, entries, firewall, socket, congested, overruns, refreshes };
        Self { host: Host::new(seed, weather), world, agent: None }
    }

    pub fn follow(&mut self) {
        (self.world.socket, self.world.congested) = Default::default();
        self.host.attached.clear();
        let switch = Switch::new(self.host.config(false), self.host.random.u64(..)).unwrap();
        self.start(switch, |_| (Box::new(Follower::new("br0")), Vec::new()));
    }

    /// Whether the programs may forward.
    pub fn is_leased(&self) -> bool {
        self.host.latest.as_ref().is_some_and(|it| it.borrow().maps.borrow().lease > self.host.now)
    }

    /// A frame comes in, and the bridge sees it unless the fast path knows its source.
    pub fn send_frame(&mut self, key: Key, port: u32) {
        match self.is_leased().then(|| self.host.receive(key, port)) {
            Some(Some(Source::Known)) => self.host.coverage.fast_frames += 1,
            _ => self.world.learn(key, port, self.host.now),
        }
    }
}
