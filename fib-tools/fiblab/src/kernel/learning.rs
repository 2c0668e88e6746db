//! How fast the agent learns, and what that costs the data path.

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, anyhow, ensure};
use xorfib_abi::bench;
use xorfib_layout::Mac;
use xorfib_testbed::{Bed, Frame, patience};

use super::{
    rig::{Rig, status},
    samples::Samples,
    traffic::{BATCH, Sender},
};

pub const UPDATES_PER_SECOND: u32 = 50_000;

/// The `index`th address of a group that no table starts with.
fn stranger(group: u64, index: u64) -> Mac {
    Mac::from_u64(0x0600_0000_0000 | group << 32 | index)
}

/// Thousands of addresses a second, while one host sends from new ones as fast as it can. The
/// clock runs until all that were learned are forwarding, so the table's growth counts.
pub fn rate(rig: &Rig, time: Duration) -> Result<f64> {
    let (mut sender, mut index) = (Sender::on(rig.bed.host(1))?, 0);
    let start = Instant::now();
    while start.elapsed() < time {
        sender.send(|| {
            index += 1;
            (bench::key(1).mac(), stranger(0, index))
        })?;
    }
    let mut learned = 0.0;
    while let now = status(&rig.bed, "learned")?
        && now > learned
    {
        learned = now;
    }
    Ok(learned / start.elapsed().as_secs_f64() / 1e3)
}

/// Microseconds from a new source's frame until frames to it are seen not to flood.
pub fn latencies(rig: &Rig, count: u64) -> Result<Samples> {
    let floods = |source| {
        anyhow::Ok(!rig.bed.sweep(1, &[Frame::new(source, source).build()])?[0].is_empty())
    };
    floods(stranger(1, count))?;
    let measure = |index| {
        thread::sleep(Duration::from_millis(2));
        let start = Instant::now();
        while floods(stranger(1, index))? {
            ensure!(start.elapsed() < patience(), "a source was not learned");
        }
        Ok(start.elapsed().as_secs_f64() * 1e6)
    };
    (0..count).map(measure).collect::<Result<_>>().map(Samples)
}

/// Addresses that move between two hosts, each move being one update.
pub struct Churn {
    hosts: [usize; 2],
    destination: Mac,
    sent: u64,
}

impl Churn {
    /// So many that none is reported twice within the data path's window.
    pub const ADDRESSES: u64 = 64 * BATCH as u64;

    /// The frames that move them go to `destination`, which must have an entry.
    pub fn new(hosts: [usize; 2], destination: Mac) -> Self {
        Self { hosts, destination, sent: 0 }
    }

    /// Runs `work` while the addresses move, and also gives the updates a second that were applied.
    pub fn during<T>(&mut self, bed: &Bed, work: impl FnOnce() -> Result<T>) -> Result<(T, f64)> {
        let updates = || anyhow::Ok(status(bed, "moved")? + status(bed, "learned")?);
        let [one, other] = self.hosts.map(|host| Sender::on(bed.host(host)));
        let mut senders = [one?, other?];
        let (before, done, start) = (updates()?, AtomicBool::new(false), Instant::now());
        let outcome = thread::scope(|scope| {
            let mover = scope.spawn(|| self.run(&mut senders, &done));
            let outcome = work();
            done.store(true, Relaxed);
            mover.join().map_err(|_| anyhow!("the mover failed"))?.and(outcome)
        })?;
        let seconds = start.elapsed().as_secs_f64();
        Ok((outcome, (updates()? - before) / seconds))
    }

    fn run(&mut self, senders: &mut [Sender; 2], done: &AtomicBool) -> Result<()> {
        let mut next = Instant::now();
        while !done.load(Relaxed) {
            senders[(self.sent / Self::ADDRESSES % 2) as usize].send(|| {
                self.sent += 1;
                (self.destination, stranger(2, self.sent % Self::ADDRESSES))
            })?;
            next += Duration::from_secs(BATCH as u64) / UPDATES_PER_SECOND;
            thread::sleep(next.saturating_duration_since(Instant::now()));
        }
        Ok(())
    }
}
