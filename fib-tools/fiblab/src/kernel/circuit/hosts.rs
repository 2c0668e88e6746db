//! Four hosts that send frames back as they get them, and a timed run of those frames.
//!
//! Hosts 1 and 2 are one lane, and 3 and 4 the other. A veth's receive ring is polled on the CPU
//! that filled it, so a lane's frames stay on the CPU that first sent them.

use std::{
    net::{Ipv4Addr, UdpSocket},
    sync::Barrier,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, anyhow, ensure};
use aya::{
    maps::{Array, MapData},
    programs::{TestRun, TestRunOptions},
};
use xorfib_abi::bench::{self, ETHER_TYPE, FRAMES, HOSTS, Orders, Word};
use xorfib_datapath::monotonic_ns;
use xorfib_testbed::{Bed, Host, wait_for};

use super::{
    cases::{Case, Wiring},
    cpus,
};
use crate::kernel::programs::Programs;

/// More than a frame makes in the longest run.
const HOPS: u32 = 1 << 24;
/// How long frames go on past their run's planned end, if this process cannot stop them.
const GRACE: Duration = Duration::from_millis(500);
/// Where `struct __sk_buff` has its `ifindex`.
const IFINDEX_OFFSET: usize = 40;

struct Reflector {
    host: Host,
    ifindex: u32,
    orders: Orders,
    words: Array<MapData, u64>,
    programs: Programs,
}

impl Reflector {
    fn new(host: &Host, program: &str, orders: Orders) -> Result<Self> {
        let mut programs = Programs::new()?;
        host.namespace.run(|| programs.attach(program, &host.interface))?;
        programs.load("launch")?;
        let (ifindex, words) = (host.link()?.index, programs.take_map("WORDS")?);
        Ok(Self { host: host.clone(), ifindex, orders, words, programs })
    }

    /// Sends the lane's frames to its other host.
    fn launch(&self) -> Result<()> {
        let address = |host| bench::key(host).mac().octets();
        let (host, vid) = (self.orders.host(), self.orders.vid());
        let mut frame = [address(host ^ 1), address(host)].concat();
        if vid != 0 {
            frame.extend([0x8100, vid].map(u16::to_be_bytes).as_flattened());
        }
        frame.extend(ETHER_TYPE.to_be_bytes());
        frame.extend(HOPS.to_ne_bytes());
        frame.resize(if vid == 0 { 60 } else { 64 }, 0);
        let context = [&[0; IFINDEX_OFFSET][..], &self.ifindex.to_ne_bytes()].concat();
        let options = TestRunOptions {
            data_in: Some(&frame),
            ctx_in: Some(&context),
            ..TestRunOptions::new()
        };
        let program = self.programs.tc("launch")?;
        self.host.namespace.run(|| program.test_run(options)).map(drop)
    }
}

fn total(hosts: &[Reflector], word: Word) -> Result<u64> {
    hosts.iter().map(|host| Ok(host.words.get(&(word as u32), 0)?)).sum()
}

pub struct Hosts {
    all: Vec<Reflector>,
    /// How many frames have been put into the lanes.
    sent: u64,
}

impl Hosts {
    /// `vid` gives the tag of each host's frames.
    pub fn new(
        bed: &Bed,
        wiring: Wiring,
        entries: u32,
        vid: impl Fn(usize) -> u16,
    ) -> Result<Self> {
        let reflector = |number: usize| {
            let program = if wiring.is_nic(number) { "reflect_xdp" } else { "reflect_tc" };
            let orders = Orders::new(number as u32 - 1, entries / HOSTS, vid(number));
            Reflector::new(bed.host(number), program, orders)
        };
        Ok(Self { all: (1..=HOSTS as usize).map(reflector).collect::<Result<_>>()?, sent: 0 })
    }

    /// Frames a second over `time`, after half as long to warm the caches. It fails unless every
    /// frame reached its own host on every hop, and no other.
    pub fn circulate(&mut self, case: Case, time: Duration) -> Result<f64> {
        wait_for("a run that other work did not hold up", || self.attempt(case, time))
    }

    /// How many deliveries have been checked.
    pub fn deliveries(&self) -> Result<u64> {
        total(&self.all, Word::Returned)
    }

    /// `None` if the frames stood still, or met their deadline before the run was over.
    fn attempt(&mut self, case: Case, time: Duration) -> Result<Option<f64>> {
        let deadline = monotonic_ns() + (time * 3 / 2 + GRACE).as_nanos() as u64;
        self.set(Word::Deadline, |_| deadline)?;
        self.set(Word::Orders, |it| if case == Case::Zipf { it.zipf() } else { it }.running().0)?;
        let shares = self.all.chunks(if case == Case::TwoCpus { 2 } else { self.all.len() });
        let barrier = &Barrier::new(shares.len());
        ensure!(cpus::ALLOWED.len() >= shares.len(), "there are too few CPUs");
        let rate = thread::scope(|scope| {
            let start = |(hosts, cpu)| scope.spawn(move || time_lanes(hosts, cpu, barrier, time));
            let threads: Vec<_> = shares.zip(cpus::ALLOWED.iter().copied()).map(start).collect();
            let rates = threads.into_iter().map(|thread| thread.join());
            rates.map(|rate| rate.map_err(|_| anyhow!("a lane failed"))?).sum::<Result<f64>>()
        });
        let in_time = monotonic_ns() < deadline;
        self.set(Word::Orders, |orders| orders.0)?;
        let rate = rate?;
        self.sent += u64::from(HOSTS / 2 * FRAMES);
        self.check()?;
        Ok((in_time && rate > 0.0).then_some(rate))
    }

    fn set(&mut self, word: Word, value: impl Fn(Orders) -> u64) -> Result<()> {
        let set = |host: &mut Reflector| host.words.set(word as u32, value(host.orders), 0);
        Ok(self.all.iter_mut().try_for_each(set)?)
    }

    /// Waits for the frames to retire. Each must do so once: fewer is a loss, and more a copy.
    fn check(&self) -> Result<()> {
        let (sent, mut retired, mut wrong) = (self.sent, 0, 0);
        let ended = wait_for("the last frames", || {
            (retired, wrong) =
                (total(&self.all, Word::Retired)?, total(&self.all, Word::Misdelivered)?);
            Ok((retired + wrong >= sent).then_some(()))
        });
        ensure!(wrong == 0, "{wrong} frames reached the wrong host, or had the wrong tag");
        ensure!(retired == sent, "{sent} frames were sent, and {retired} came to an end");
        ended
    }
}

/// Starts the lanes of these hosts on `cpu`, and gives their frames a second.
fn time_lanes(hosts: &[Reflector], cpu: usize, barrier: &Barrier, time: Duration) -> Result<f64> {
    let pinned = cpus::pin(cpu);
    barrier.wait();
    pinned?;
    let socket = hosts[0].host.namespace.run(|| UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)))?;
    hosts.iter().step_by(2).try_for_each(Reflector::launch)?;
    let count_after = |time| {
        let start = Instant::now();
        while start.elapsed() < time {
            // Unlocking a socket runs the CPU's pending network work, so the frames move at this
            // thread's priority. Before Linux 6.5 that work is left to `ksoftirqd`: hence the yield.
            socket.set_broadcast(true)?;
            thread::yield_now();
        }
        anyhow::Ok((total(hosts, Word::Returned)?, Instant::now()))
    };
    let ((before, start), (after, end)) = (count_after(time / 2)?, count_after(time)?);
    Ok((after - before) as f64 / (end - start).as_secs_f64())
}
