//! Sending frames and learning where each arrived, with no loss and no waiting on a clock.
//!
//! Virtual interfaces pass a frame along in the software interrupts of the CPU that sent it, one
//! queue after another. So the sender stays on one CPU, and follows each small batch with
//! datagrams over loopback, which wait their turn in that CPU's queue. When more of them have
//! come round than a frame can have hops, the batch has arrived wherever it ever will.

use std::{
    collections::{BTreeMap, HashMap},
    net::{Ipv4Addr, UdpSocket},
    thread,
};

use anyhow::{Context, Result};
use nix::{
    errno::Errno,
    sched::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity},
    sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout},
    unistd::Pid,
};

use crate::{Host, Namespace, frame::serial, patience, station::Station};

/// Below one turn of a queue (64 frames).
const BATCH: usize = 32;
/// Copies that may be under way at once, below the default `net.core.netdev_max_backlog`.
const BACKLOG: usize = 900;
/// More queues than a frame passes, through a tunnel too.
const HOPS: usize = 8;
const LARGEST_FRAME: usize = 1 << 16;

/// One copy of a frame.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Arrival {
    /// The number of the host that got it.
    pub host: usize,
    /// The frame, with its VLAN tags in place.
    pub bytes: Vec<u8>,
}

/// A packet socket on every host that has its interface.
pub(crate) struct Wire {
    stations: BTreeMap<usize, Station>,
    readable: Epoll,
    loopback: UdpSocket,
    buffer: Vec<u8>,
    pub relay: Box<dyn FnMut() -> Result<()> + Send>,
}

impl Wire {
    pub fn new() -> Result<Self> {
        let loopback = Namespace::new()?.run(|| UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)))?;
        loopback.connect(loopback.local_addr()?)?;
        loopback.set_read_timeout(Some(patience()))?;
        Ok(Self {
            stations: BTreeMap::new(),
            readable: Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?,
            loopback,
            buffer: vec![0; LARGEST_FRAME],
            relay: Box::new(|| Ok(())),
        })
    }

    /// Opens the socket of host `number`, unless it is open or the host is unplugged.
    pub fn listen(&mut self, number: usize, host: &Host) -> Result<()> {
        if !self.stations.contains_key(&number)
            && let Some(link) = host.namespace.netlink()?.link_by_name(&host.interface)?
        {
            let station = Station::open(&host.namespace, link.index)?;
            self.readable.add(&station, EpollEvent::new(EpollFlags::EPOLLIN, number as u64))?;
            self.stations.insert(number, station);
        }
        Ok(())
    }

    /// Closes the socket of a host whose interface is replaced.
    pub fn forget(&mut self, number: usize) -> Result<()> {
        if let Some(station) = self.stations.remove(&number) {
            self.readable.delete(&station)?;
        }
        Ok(())
    }

    pub fn sweep(&mut self, from: usize, frames: &[Vec<u8>]) -> Result<Vec<Vec<Arrival>>> {
        let positions: HashMap<_, _> = frames.iter().map(|frame| serial(frame)).zip(0..).collect();
        let mut copies = vec![Vec::new(); frames.len()];
        let _pinned = Pinned::here()?;
        self.collect(drop)?;
        for batch in frames.chunks((BACKLOG / self.stations.len().max(1)).clamp(1, BATCH)) {
            let sender = self.stations.get_mut(&from);
            let sender = sender.with_context(|| format!("host {from} is not plugged in"))?;
            for frame in batch {
                sender.send(frame).with_context(|| format!("cannot send from host {from}"))?;
            }
            self.settle()?;
            self.collect(|arrival| {
                if let Some(&position) = positions.get(serial(&arrival.bytes)) {
                    Vec::push(&mut copies[position], arrival);
                }
            })?;
        }
        copies.iter_mut().for_each(|arrivals| arrivals.sort());
        Ok(copies)
    }

    fn settle(&mut self) -> Result<()> {
        for _ in 0..HOPS {
            self.loopback.send(&[])?;
            self.loopback.recv(&mut []).context("the kernel's queues do not drain")?;
            (self.relay)()?;
        }
        Ok(())
    }

    /// Empties every socket.
    fn collect(&mut self, mut take: impl FnMut(Arrival)) -> Result<()> {
        let mut events = vec![EpollEvent::empty(); self.stations.len().max(1)];
        let count = loop {
            match self.readable.wait(&mut events, EpollTimeout::ZERO) {
                Err(Errno::EINTR) => {}
                other => break other?,
            }
        };
        for host in events[..count].iter().map(|event| event.data() as usize) {
            while let Some(bytes) = self.stations[&host].receive(&mut self.buffer)? {
                take(Arrival { host, bytes });
            }
        }
        Ok(())
    }
}

impl Drop for Wire {
    /// Closing a packet socket waits out an RCU grace period, which threads can share.
    fn drop(&mut self) {
        thread::scope(|scope| {
            for station in std::mem::take(&mut self.stations).into_values() {
                // Without a thread, the station is closed here.
                let _ = thread::Builder::new().spawn_scoped(scope, || drop(station));
            }
        });
    }
}

/// Keeps this thread on one CPU while it lives.
struct Pinned(CpuSet);

impl Pinned {
    const THIS_THREAD: Pid = Pid::from_raw(0);

    fn here() -> Result<Self> {
        let before = sched_getaffinity(Self::THIS_THREAD)?;
        let mut here = CpuSet::new();
        here.set(sched_getcpu()?)?;
        sched_setaffinity(Self::THIS_THREAD, &here)?;
        Ok(Self(before))
    }
}

impl Drop for Pinned {
    fn drop(&mut self) {
        // Fails only if all of those CPUs have gone, and then the kernel has chosen others.
        let _ = sched_setaffinity(Self::THIS_THREAD, &self.0);
    }
}
