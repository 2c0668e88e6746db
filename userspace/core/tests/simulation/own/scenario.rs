//! Random traffic, commands and trouble for a switch that owns its ports.

use std::collections::BTreeMap;

use xorfib_protocol::{Filter, Request, Row, State, Target};
use xorfib_switch::Millis;

use super::{
    model::{Effect, Value},
    world::{Own, name, value_in},
};
use crate::{
    kernel::Source,
    key,
    machine::Machine,
    weather::{Coverage, Weather},
};

const PORTS: u32 = 4;
/// Enough for an import to be built into a table, and not patched into one.
const ADDRESSES: usize = 300;

pub struct Scenario {
    pub machine: Machine<Own>,
    /// The interface behind which each address lives.
    homes: Vec<u32>,
}

impl Scenario {
    pub fn run(seed: u64, weather: Weather, steps: usize) -> Coverage {
        let mut scenario = Self::new(seed, weather);
        (0..steps).for_each(|_| scenario.step());
        scenario.recover();
        let Machine { host, world, .. } = scenario.machine;
        Coverage { expiries: world.model.expiries, ..host.coverage }
    }

    pub fn new(seed: u64, weather: Weather) -> Self {
        let homes = (0..ADDRESSES as u32).map(|index| 1 + index % PORTS).collect();
        Self { machine: Machine::own(seed, weather, PORTS, ADDRESSES), homes }
    }

    pub fn step(&mut self) {
        self.make_trouble();
        match self.machine.host.random.u8(..100) {
            0..60 => self.send_frames(),
            60..64 => self.toggle_carrier(),
            _ if self.machine.agent.is_none() || self.machine.world.model.has_command() => {}
            64..94 => self.edit_entries(),
            _ => self.edit_port(),
        }
        let longest = [1, 10, 100, 1000][self.machine.host.random.usize(..4)];
        let time = self.machine.host.random.u64(..=longest);
        self.pass(time);
    }

    /// Once the trouble is over, the agent catches up.
    fn recover(&mut self) {
        let machine = &mut self.machine;
        (machine.host.weather.failures, machine.world.disk.full) = (0.0, false);
        match &mut machine.agent {
            Some(agent) => agent.fuse = None,
            None => machine.restart(),
        }
        (0..60).for_each(|_| self.pass(1000));
        assert!(!self.machine.world.model.has_command(), "a command is never answered");
        assert!(self.machine.agent().is_settled(), "the data path never catches up");
        assert_eq!(self.machine.agent().core.state.table.problem, None);
    }

    fn make_trouble(&mut self) {
        let machine = &mut self.machine;
        let (weather, host) = (machine.host.weather, &mut machine.host);
        machine.world.disk.full ^=
            host.chance(weather.full_disks * if machine.world.disk.full { 5.0 } else { 1.0 });
        match &mut machine.agent {
            Some(agent) if host.chance(weather.crashes) => {
                agent.fuse.get_or_insert(host.random.usize(..8));
            }
            Some(agent) if host.chance(weather.stalls) => {
                agent.stalled_until = host.now + host.random.u64(..3000);
            }
            None if host.chance(0.8) => machine.restart(),
            _ => {}
        }
    }

    /// Some addresses speak often, and others seldom enough to expire.
    fn send_frames(&mut self) {
        let random = &mut self.machine.host.random;
        let (range, count) = (random.usize(1..=ADDRESSES), [1, 4, 16, 64][random.usize(..4)]);
        for _ in 0..count {
            let random = &mut self.machine.host.random;
            let index = random.usize(..range);
            if random.u8(..32) == 0 {
                self.homes[index] = random.u32(1..=PORTS);
            }
            self.send_frame(index);
        }
    }

    fn send_frame(&mut self, index: usize) -> Option<Source> {
        let (Machine { host, world, .. }, home) = (&mut self.machine, self.homes[index]);
        let source = world.links[&home].carrier.then(|| host.receive(key(index), home))??;
        world.model.spoke(index, home, host.now);
        if source == Source::Lost {
            world.model.hindered_until = Millis::MAX;
        }
        Some(source)
    }

    fn toggle_carrier(&mut self) {
        let links = &mut self.machine.world.links;
        let down = links.values().find(|link| !link.carrier).map(|link| link.index);
        let ifindex = down.unwrap_or_else(|| self.machine.host.random.u32(PORTS - 1..=PORTS));
        links.entry(ifindex).and_modify(|link| link.carrier = !link.carrier);
        self.machine.notice(ifindex);
    }

    fn edit_entries(&mut self) {
        let random = &mut self.machine.host.random;
        let (index, ifindex) = (random.usize(..ADDRESSES), random.u32(1..=PORTS));
        let (target, port) = (Target { mac: key(index).0, vlan: None }, name(ifindex));
        let (state, value) = match random.bool() {
            true => (State::Static, Value::Static(ifindex)),
            false => (State::Dynamic, Value::Dynamic(ifindex)),
        };
        let (request, rows, effect) = match random.u8(..40) {
            0..16 => {
                let request = Request::Add { target, port, state, replace: true };
                (request, Vec::new(), Effect::Set([(index, value)].into()))
            }
            16..36 => return self.delete(index % 32),
            36..39 => {
                let filter = Filter { port: Some(port), vlan: None, state: Some(State::Dynamic) };
                (Request::Flush(filter), Vec::new(), Effect::Flush(ifindex))
            }
            _ => {
                let indices = 0..[8, ADDRESSES][random.usize(..2)];
                let row = |index| Row { key: key(index).0, port: 0, state, line: 0 };
                let request = Request::Import { ports: vec![port], rows: indices.len() as u32 };
                let values = indices.clone().map(|index| (index, value)).collect();
                (request, indices.map(row).collect(), Effect::Set(values))
            }
        };
        self.machine.command(request, rows, effect);
    }

    /// An address speaks, is deleted, and speaks again as soon as that is acknowledged.
    fn delete(&mut self, index: usize) {
        self.send_frame(index);
        self.pass(0);
        if self.machine.agent.is_none() {
            return;
        }
        let request =
            Request::Delete { target: Target { mac: key(index).0, vlan: None }, port: None };
        self.machine.command(request, Vec::new(), Effect::Set([(index, Value::Absent)].into()));
        self.pass(10);
        if let Some(Ok(_)) = self.machine.world.reply {
            let source = self.send_frame(index);
            assert!(source != Some(Source::HeldBack), "promise 2: {} is not reported", key(index));
        }
    }

    /// The last two ports come and go, and so take each other's numbers.
    fn edit_port(&mut self) {
        let ifindex = self.machine.host.random.u32(PORTS - 1..=PORTS);
        self.machine.world.model.unsteady.insert(ifindex);
        let (request, effect) = match self.machine.agent().core.state.ports.find(&name(ifindex)) {
            Ok(_) => (Request::DeletePort(name(ifindex)), Effect::Clear(ifindex)),
            Err(_) => (super::add_port(ifindex), Effect::Set(BTreeMap::new())),
        };
        self.machine.command(request, Vec::new(), effect);
    }

    /// Lets time pass, and then compares the switch and its tables with the model.
    pub fn pass(&mut self, time: Millis) {
        let machine = &mut self.machine;
        let was_scheduled = machine.is_scheduled();
        let stale = machine.host.coverage.failed_updates;
        machine.run(time);
        let (scheduled, now) = (machine.is_scheduled(), machine.host.now);
        let Machine { host, world, agent } = machine;
        let model = &mut world.model;
        if !was_scheduled || model.hindered_until > now || host.coverage.failed_updates > stale {
            model.hindered_until = now;
        }
        if let Some(agent) = agent.as_ref().filter(|_| scheduled) {
            model.disk_clock += if was_scheduled && !world.disk.full { time } else { 0 };
            let settled = agent.is_settled();
            model.compare(|key| value_in(&agent.core, key), settled, now);
            if settled && !model.has_command() {
                model.unsteady.retain(|ifindex| {
                    !world.links[ifindex].carrier || !host.attached.contains_key(ifindex)
                });
            }
        }
        let mut tables: Vec<_> = host.attached.values().collect();
        tables.dedup_by_key(|table| table.as_ptr());
        tables.into_iter().for_each(|table| model.check(&table.borrow(), now));
    }
}
