//! A host with a virtual clock, on which an agent is driven as `fibd` drives it.

use std::{cell::RefCell, collections::BTreeMap, mem, rc::Rc};

use anyhow::{Result, anyhow};
use fastrand::Rng;
use xorfib_abi::redo;
use xorfib_core::{Action, Authority, Core, Event, Sizing, State};
use xorfib_layout::{Geometry, Key};
use xorfib_protocol::{Request, Row};
use xorfib_switch::{Cells, Config, Millis, Switch};

use crate::{
    kernel::{Maps, Source, Table},
    weather::{Coverage, Defect, Weather},
};

/// As many as the driver takes in one turn.
pub const BATCH: usize = 512;
/// An agent that asks for more turns than this in one millisecond is spinning.
const MAX_TURNS: usize = 100_000;

pub type Shared = Rc<RefCell<Table>>;

/// All that lies beyond the agent and its data path, and the model that judges them.
pub trait World {
    /// Passes on what the kernel has announced, and says whether more is waiting.
    fn announce(&mut self, _: &mut Core, _: Millis) -> bool {
        false
    }

    /// The agent has read a report of a frame from `key` on this interface.
    fn heard(&mut self, _key: Key, _ifindex: u32, _now: Millis) {}

    /// Does what the core has asked for, now that its time has come, and gives the answers.
    fn perform(&mut self, action: Action, host: &mut Host) -> Vec<Event>;

    /// Checks a table that frames are using. It is called after every change to one.
    fn check(&self, _table: &Table, _now: Millis) {}
}

/// What outlives an agent.
pub struct Host {
    pub now: Millis,
    pub random: Rng,
    pub weather: Weather,
    pub coverage: Coverage,
    /// The programs that each interface runs.
    pub attached: BTreeMap<u32, Shared>,
    /// Those that a new port gets.
    pub latest: Option<Shared>,
}

pub struct Agent {
    pub core: Core,
    /// It is not scheduled before this time.
    pub stalled_until: Millis,
    /// It is killed after this many more writes to the kernel.
    pub fuse: Option<usize>,
    current: Shared,
    next: Option<Shared>,
    /// Slow actions, by the time at which they end and then in order.
    slow: BTreeMap<(Millis, u64), Action>,
    actions: u64,
    /// When the port worker will have done all that it has been given.
    worker_free_at: Millis,
    inbox: Vec<Event>,
}

pub struct Machine<W> {
    pub host: Host,
    pub world: W,
    pub agent: Option<Agent>,
}

/// The agent's fuse has burned down.
struct Killed;

impl Host {
    pub fn new(seed: u64, weather: Weather) -> Self {
        println!("seed {seed}");
        let (random, coverage, attached) = (Rng::with_seed(seed), Coverage::default(), [].into());
        Self { now: 1_000_000, random, weather, coverage, attached, latest: None }
    }

    pub fn chance(&mut self, chance: f64) -> bool {
        self.random.f64() < chance
    }

    pub fn config(&self, expires: bool) -> Config {
        let Weather { ageing, max_entries, .. } = self.weather;
        Config { vlan_aware: false, ageing, max_entries, expires }
    }

    /// A frame from `key` comes in. `None` if the interface is no port.
    pub fn receive(&mut self, key: Key, ifindex: u32) -> Option<Source> {
        let table = self.attached.get(&ifindex)?.borrow();
        let source = table.receive(key, ifindex, self.weather.queue, self.now)?;
        self.coverage.lost_reports += u64::from(source == Source::Lost);
        Some(source)
    }

    fn load(&self, maps: &Rc<RefCell<Maps>>, geometry: Geometry, cells: &[u8]) -> Shared {
        let mut table = Table::new(maps, geometry, cells);
        table.reads_redo = !self.weather.has(Defect::NoRedo);
        Rc::new(RefCell::new(table))
    }

    fn check(&self, table: &Shared, world: &impl World) {
        if self.attached.values().any(|used| Rc::ptr_eq(used, table)) {
            world.check(&table.borrow(), self.now);
        }
    }
}

impl Agent {
    pub fn maps(&self) -> Rc<RefCell<Maps>> {
        Rc::clone(&self.current.borrow().maps)
    }

    pub fn send(&mut self, event: impl Into<Event>) {
        self.inbox.push(event.into());
    }

    pub fn command(&mut self, request: Request, rows: Vec<Row>) {
        self.send(Event::Command { ticket: 0, request, rows: vec![rows] });
    }

    /// Gives a slow action to a thread of its own, or to the port worker, which works in order.
    pub fn defer(&mut self, action: Action, host: &mut Host) {
        let Weather { build_time, write_time, job_time, .. } = host.weather;
        let end = match action {
            Action::Job(_) | Action::Swap => {
                let start = self.worker_free_at.max(host.now);
                self.worker_free_at = start + host.random.u64(1..=job_time);
                self.worker_free_at
            }
            Action::Write(_) => host.now + host.random.u64(..=write_time),
            _ => host.now + host.random.u64(..=build_time),
        };
        self.actions += 1;
        self.slow.insert((end, self.actions), action);
    }

    /// Whether it has heard of all that has happened, and put that into the data path.
    pub fn is_settled(&self) -> bool {
        let working = |action: &Action| matches!(action, Action::Job(_));
        self.maps().borrow().ring.is_empty()
            && self.inbox.is_empty()
            && !self.slow.values().any(working)
            && self.core.state.is_settled().is_ok_and(|settled| settled)
    }

    fn burn(&mut self) -> Result<(), Killed> {
        self.fuse = self.fuse.map(|left| left.checked_sub(1).ok_or(Killed)).transpose()?;
        Ok(())
    }

    /// One turn of the driver's loop. Gives the time of the next.
    fn turn(&mut self, host: &mut Host, world: &mut impl World) -> Result<Millis, Killed> {
        let (now, maps) = (host.now, self.maps());
        let count = maps.borrow().ring.len().min(BATCH);
        let batch: Vec<_> = maps.borrow_mut().ring.drain(..count).collect();
        batch.iter().for_each(|(report, ifindex)| world.heard(report.key, *ifindex, now));
        self.core.learn(&mut batch.into_iter().map(|it| it.0).collect(), count < BATCH, now);
        self.carry_out(host, world)?;
        if count < BATCH && !host.weather.has(Defect::NeverHeard) {
            let lost = mem::take(&mut maps.borrow_mut().lost).into_iter();
            let lost = lost.filter(|_| !host.weather.has(Defect::SilentLoss)).collect();
            self.core.handle(Event::Heard { until: now, lost }, now);
        }
        let more = world.announce(&mut self.core, now) || count == BATCH;
        while let Some(due) = self.slow.first_entry().filter(|first| first.key().0 <= now) {
            let action = due.remove();
            let events = self.finish(action, host, world)?;
            self.inbox.extend(events);
        }
        mem::take(&mut self.inbox).into_iter().for_each(|event| self.core.handle(event, now));
        host.coverage.failed_updates += u64::from(self.core.state.switch.fdb.has_stale_codes());
        let next = self.core.step(now);
        self.carry_out(host, world)?;
        let slow = self.slow.keys().next().map_or(next, |&(end, _)| end);
        Ok(if more { now } else { next.min(slow) })
    }

    fn carry_out(&mut self, host: &mut Host, world: &mut impl World) -> Result<(), Killed> {
        let maps = self.maps();
        for action in self.core.take_actions() {
            match action {
                Action::Patch(updates) => {
                    let table = Rc::clone(&self.current);
                    self.patch(&table, host, world, |cells| updates.apply(cells))?;
                }
                Action::PatchNext(_) if host.weather.has(Defect::NoReplay) => {}
                Action::PatchNext(updates) => {
                    let table = self.next.clone().expect("a table has been built");
                    self.patch(&table, host, world, |cells| updates.apply(cells))?;
                }
                Action::Port(id, port) => {
                    self.burn()?;
                    let ports = &mut maps.borrow_mut().ports;
                    ports.remove(&id);
                    ports.extend(port.map(|port| (id, port)));
                }
                Action::ForgetReports if host.weather.has(Defect::NoForgetting) => {}
                Action::ForgetReports => maps.borrow_mut().reported.clear(),
                Action::Lease(Some(_)) if host.weather.has(Defect::EndlessLease) => {
                    maps.borrow_mut().lease = Millis::MAX;
                }
                Action::Lease(until) => maps.borrow_mut().lease = until.unwrap_or(0),
                Action::Promote(_) => {
                    self.current = self.next.take().expect("a table has been built");
                    host.coverage.rebuilds += 1;
                }
                Action::Discard(_) => self.next = None,
                Action::Reply(..) => self.inbox.extend(world.perform(action, host)),
                Action::Build(..)
                | Action::Swap
                | Action::Write(_)
                | Action::ListBridge(_)
                | Action::Job(_) => self.defer(action, host),
                _ => {}
            }
        }
        Ok(())
    }

    fn patch<W: World>(
        &mut self,
        table: &Shared,
        host: &mut Host,
        world: &W,
        apply: impl FnOnce(&mut Patcher<W>),
    ) -> Result<(), Killed> {
        let mut patcher = Patcher { agent: self, table, host, world, killed: false };
        apply(&mut patcher);
        if patcher.killed { Err(Killed) } else { Ok(()) }
    }

    fn finish(
        &mut self,
        action: Action,
        host: &mut Host,
        world: &mut impl World,
    ) -> Result<Vec<Event>, Killed> {
        let fails = matches!(action, Action::Build(..) | Action::Swap)
            && host.chance(host.weather.failures);
        host.coverage.failed_rebuilds += u64::from(fails);
        let event = match action {
            Action::Build(..) if fails => Event::Built(Err(anyhow!("out of memory"))),
            Action::Build(snapshot, config) => {
                let config = config.seed(host.random.u64(..));
                let built = snapshot.build(config, host.weather.max_patch_cells);
                Event::Built(built.map_err(Into::into).map(|(generation, cells)| {
                    self.next = Some(host.load(&self.maps(), generation.geometry(), &cells));
                    Box::new(generation)
                }))
            }
            Action::Swap => {
                let next = self.next.clone().expect("a table has been built");
                self.swap(&next, fails, host, world)?;
                Event::Swapped(if fails { Err(anyhow!("a link refused")) } else { Ok(()) })
            }
            action => {
                // The agent may be killed before a write, and after one that it has yet to hear of.
                self.burn()?;
                let events = world.perform(action, host);
                return self.burn().map(|()| events);
            }
        };
        Ok(vec![event])
    }

    /// Gives the interfaces other programs, one after another.
    fn swap(
        &mut self,
        table: &Shared,
        halfway: bool,
        host: &mut Host,
        world: &impl World,
    ) -> Result<(), Killed> {
        world.check(&table.borrow(), host.now);
        host.latest = Some(Rc::clone(table));
        let count = host.attached.len() / if halfway { 2 } else { 1 };
        for used in host.attached.values_mut().take(count) {
            self.burn()?;
            *used = Rc::clone(table);
        }
        Ok(())
    }
}

impl<W: World> Machine<W> {
    /// Starts an agent with the switch's entries. `authority` also gives the first events.
    pub fn start(
        &mut self,
        switch: Switch,
        authority: impl FnOnce(&mut State) -> (Box<dyn Authority>, Vec<Event>),
    ) {
        let (weather, host) = (self.host.weather, &mut self.host);
        let sizing =
            Sizing::new(1 << 30, weather.cell_bits, 1.7, Some(16), Some(weather.max_entries));
        let (mut state, geometry, cells) =
            State::new(switch, sizing.unwrap(), host.random.u64(..)).unwrap();
        let (authority, events) = authority(&mut state);
        let table = host.load(&Rc::default(), geometry, &cells);
        let mut agent = Agent {
            core: Core::new(state, authority),
            stalled_until: 0,
            fuse: None,
            current: Rc::clone(&table),
            next: None,
            slow: BTreeMap::new(),
            actions: 0,
            worker_free_at: 0,
            inbox: Vec::new(),
        };
        events.into_iter().for_each(|event| agent.core.handle(event, host.now));
        _ = agent.carry_out(host, &mut self.world);
        _ = agent.swap(&table, false, host, &self.world);
        self.agent = Some(agent);
    }

    pub fn agent(&mut self) -> &mut Agent {
        self.agent.as_mut().expect("the agent runs")
    }

    pub fn is_scheduled(&self) -> bool {
        self.agent.as_ref().is_some_and(|agent| agent.stalled_until <= self.host.now)
    }

    pub fn kill(&mut self) {
        self.host.coverage.crashes += u64::from(self.agent.take().is_some());
    }

    /// Lets this much time pass.
    pub fn run(&mut self, time: Millis) {
        let (end, mut turns) = (self.host.now + time, 0);
        while let Some(agent) = self.agent.as_mut().filter(|agent| agent.stalled_until <= end) {
            self.host.now = self.host.now.max(agent.stalled_until);
            match agent.turn(&mut self.host, &mut self.world) {
                Err(Killed) => self.kill(),
                Ok(next) if next <= self.host.now => turns += 1,
                Ok(next) if next <= end => (self.host.now, turns) = (next, 0),
                Ok(_) => break,
            }
            assert!(turns < MAX_TURNS, "the agent spins");
        }
        self.host.now = end;
    }
}

struct Patcher<'a, W> {
    agent: &'a mut Agent,
    table: &'a Shared,
    host: &'a mut Host,
    world: &'a W,
    killed: bool,
}

impl<W: World> Cells for Patcher<'_, W> {
    fn geometry(&self) -> Geometry {
        self.table.borrow().geometry
    }

    fn cell(&self, index: u32) -> u32 {
        redo::Reader::cell(&*self.table.borrow(), index)
    }

    fn patch(&mut self, writes: &[(u32, u32)]) {
        if self.killed {
            return;
        }
        self.killed = self.agent.burn().is_err();
        self.host.coverage.torn_patches += u64::from(self.killed);
        let stores = if self.killed { self.host.random.usize(..2 * writes.len() + 3) } else { !0 };
        self.table.borrow_mut().patch(writes, stores);
        self.host.check(self.table, self.world);
    }
}
