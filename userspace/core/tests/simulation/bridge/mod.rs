//! An agent beside a Linux bridge. The bridge is the model: the fast path must do as it would.

mod world;

use xorfib_switch::Millis;

use crate::{
    key,
    machine::Machine,
    weather::{Coverage, Defect, Weather},
};
use world::{Linux, PORTS};

const ADDRESSES: usize = 200;
/// The longest that the fast path may act on what is no longer so.
const LEASE: Millis = 400;

struct Scenario {
    machine: Machine<Linux>,
    /// Each address's interface, and when it last spoke.
    hosts: Vec<(u32, Millis)>,
    /// When the agent was last scheduled, and when the firewall was last absent.
    ran_at: Millis,
    open_at: Millis,
}

impl Scenario {
    fn run(seed: u64, weather: Weather, steps: usize) -> Coverage {
        let mut scenario = Self::new(seed, weather);
        (0..steps).for_each(|_| scenario.step());
        let Machine { host, world, .. } = scenario.machine;
        Coverage { overruns: world.overruns, ..host.coverage }
    }

    fn new(seed: u64, weather: Weather) -> Self {
        let hosts = (0..ADDRESSES as u32).map(|index| (1 + index % PORTS, 0)).collect();
        Self { machine: Machine::bridge(seed, weather), hosts, ran_at: 0, open_at: 0 }
    }

    fn step(&mut self) {
        self.make_trouble();
        self.send_frames();
        let time = self.machine.host.random.u64(..100);
        self.machine.run(time);
        self.check();
    }

    fn is_calm(&self) -> bool {
        self.machine.host.weather.stalls == 0.0
    }

    fn make_trouble(&mut self) {
        let calm = self.is_calm();
        let Machine { host, world, agent } = &mut self.machine;
        match agent {
            None if host.chance(0.2) => self.machine.follow(),
            _ if calm => {}
            Some(agent) if host.chance(host.weather.crashes) => agent.fuse = Some(0),
            Some(agent) if host.chance(host.weather.stalls) => {
                agent.stalled_until = host.now + host.random.u64(..3000);
            }
            _ if host.chance(if world.firewall { 0.1 } else { 0.005 }) => world.firewall ^= true,
            _ => world.delete(key(host.random.usize(..ADDRESSES))),
        }
    }

    /// Some addresses speak often, and others seldom enough to expire.
    fn send_frames(&mut self) {
        let range = self.machine.host.random.usize(1..=ADDRESSES);
        for _ in 0..self.machine.host.random.usize(..16) {
            let host = &mut self.machine.host;
            let index = host.random.usize(..range);
            let moved = host.chance(0.02).then(|| host.random.u32(1..=PORTS));
            self.hosts[index] = (moved.unwrap_or(self.hosts[index].0), host.now);
            self.machine.send_frame(key(index), self.hosts[index].0);
        }
    }

    fn check(&mut self) {
        let (calm, machine) = (self.is_calm(), &mut self.machine);
        let (now, leased, ageing) =
            (machine.host.now, machine.is_leased(), machine.host.weather.ageing);
        self.ran_at = if machine.is_scheduled() { now } else { self.ran_at };
        self.open_at = if machine.world.firewall { self.open_at } else { now };
        assert!(!leased || now < self.ran_at + LEASE + 100, "the lease outlives the agent");
        assert!(!leased || now < self.open_at + LEASE, "the lease outlives a new firewall");
        if let Some(status) = machine.agent.as_ref().and_then(|it| it.core.bridge_status(now)) {
            assert_eq!(status.accelerated, leased, "`status` is wrong: {:?}", status.reason);
        }

        if leased && machine.is_scheduled() && machine.world.socket.is_empty() {
            let complete = !machine.agent().core.state.switch.fdb.is_behind();
            for table in machine.host.attached.values() {
                for key in (0..ADDRESSES).map(key) {
                    let wanted = machine.world.entries.get(&key).map(|&(port, _)| port);
                    let exit = table.borrow().exit(key);
                    assert!(
                        exit == wanted || exit.is_none() && !complete,
                        "{key} goes to {exit:?}, where the bridge has {wanted:?}"
                    );
                }
            }
        }

        let aged = machine.world.age(now);
        machine.host.coverage.expiries += aged.len() as u64;
        for (index, &(_, spoke_at)) in self.hosts.iter().enumerate().filter(|_| calm) {
            let (key, silence) = (key(index), now - spoke_at);
            assert!(
                silence >= ageing || !aged.contains(&key),
                "promise 4: {key} has expired early"
            );
            let present = machine.world.entries.contains_key(&key);
            assert!(
                silence <= ageing * 5 / 4 + 1000 || !present,
                "promise 4: {key} is still there"
            );
        }
    }
}

#[test]
fn hosts_on_the_fast_path_stay_and_silent_ones_age() {
    for (seed, ageing) in (0..).zip([2000, 8000]) {
        let coverage = Scenario::run(seed, Weather { ageing, ..Weather::CALM }, 4000);
        assert!(coverage.expiries > 50 && coverage.fast_frames > 1000, "{coverage:?}");
    }
}

#[test]
fn the_fast_path_does_as_the_bridge_would_through_overruns_stalls_and_crashes() {
    let weather = Weather { stalls: 0.005, max_patch_cells: 3, ..Weather::STORMY };
    for seed in 0..5 {
        let coverage = Scenario::run(seed, weather, 2000);
        let met =
            [coverage.overruns, coverage.crashes, coverage.failed_updates, coverage.fast_frames];
        assert!(!met.contains(&0), "{coverage:?}");
    }
}

#[test]
fn a_backlog_of_refreshes_does_not_starve_the_lease() {
    const ENTRIES: usize = 20_000;
    let weather = Weather { max_entries: 2 * ENTRIES, job_time: 20, ..Weather::CALM };
    let mut machine = Machine::bridge(0, weather);
    (0..ENTRIES).for_each(|index| machine.world.learn(key(index), 1, machine.host.now));
    machine.follow();
    machine.run(500);
    let mut backlogged = 0;
    while machine.world.refreshes < ENTRIES as u64 {
        machine.run(10);
        assert!(machine.is_leased());
        backlogged += if machine.world.refreshes > 0 { 10 } else { 0 };
    }
    assert!(backlogged > 10 * LEASE);
}

/// Each planted defect must fail the check that is named.
mod defects {
    use super::*;

    #[test]
    #[should_panic(expected = "where the bridge has")]
    fn announcements_are_lost_with_no_word() {
        Scenario::run(0, Weather::STORMY.with(Defect::SilentOverrun), 4000);
    }

    #[test]
    #[should_panic(expected = "expired early")]
    fn entries_are_not_refreshed() {
        Scenario::run(0, Weather::CALM.with(Defect::NoRefresh), 4000);
    }

    #[test]
    #[should_panic(expected = "the lease outlives the agent")]
    fn the_lease_never_ends() {
        let mut scenario = Scenario::new(0, Weather::CALM.with(Defect::EndlessLease));
        (0..100).for_each(|_| scenario.step());
        scenario.machine.kill();
        scenario.machine.run(1000);
        scenario.check();
    }
}
