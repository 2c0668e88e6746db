//! Traffic through a rig, counted where it arrives.

use std::{
    io::{self, IoSlice, Read, Write},
    net::{Ipv4Addr, TcpListener, TcpStream},
    os::fd::{AsRawFd, OwnedFd},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow, ensure};
use nix::{
    ifaddrs::getifaddrs,
    sys::socket::{
        AddressFamily, MsgFlags, MultiHeaders, SockFlag, SockType, bind, sendmmsg, socket,
    },
};
use xorfib_abi::bench;
use xorfib_layout::Mac;
use xorfib_testbed::{ETHER_TYPE, Host, patience};

use super::rig::Rig;

const FRAME_BYTES: usize = 60;
pub const BATCH: usize = 64;

/// Sends frames of the least size, many to a system call.
pub struct Sender {
    socket: OwnedFd,
    frames: [[u8; FRAME_BYTES]; BATCH],
}

impl Sender {
    pub fn on(host: &Host) -> Result<Self> {
        host.namespace.run(|| {
            let socket =
                socket(AddressFamily::Packet, SockType::Raw, SockFlag::SOCK_CLOEXEC, None)?;
            let mut own = getifaddrs()?.filter(|each| each.interface_name == host.interface);
            let address = own.find_map(|each| each.address?.as_link_addr().copied());
            bind(socket.as_raw_fd(), &address.context("the host has no interface")?)?;
            let mut frame = [0; FRAME_BYTES];
            frame[12..14].copy_from_slice(&ETHER_TYPE.to_be_bytes());
            anyhow::Ok(Self { socket, frames: [frame; BATCH] })
        })
    }

    /// Sends a batch, with the destination and source that `addresses` gives each frame.
    pub fn send(&mut self, mut addresses: impl FnMut() -> (Mac, Mac)) -> Result<()> {
        for frame in &mut self.frames {
            let (destination, source) = addresses();
            frame[..6].copy_from_slice(&destination.octets());
            frame[6..12].copy_from_slice(&source.octets());
        }
        let parts = self.frames.each_ref().map(|frame| [IoSlice::new(frame)]);
        match sendmmsg(
            self.socket.as_raw_fd(),
            &mut MultiHeaders::<()>::preallocate(BATCH, None),
            &parts,
            [None; BATCH],
            [],
            MsgFlags::empty(),
        ) {
            // A full queue drops the frame, which the receiver's count shows.
            Ok(_) | Err(nix::Error::ENOBUFS) => Ok(()),
            Err(error) => Err(error).context("cannot send frames"),
        }
    }
}

fn received(rig: &Rig, host: usize) -> Result<f64> {
    Ok((rig.bed.host(host).link()?.stats.rx_bytes / FRAME_BYTES as u64) as f64)
}

/// Millions of frames a second from host 1, with sources and destinations from the whole table.
/// A broadcast counts when the least lucky host has it.
pub fn frames(rig: &Rig, entries: usize, broadcast: bool, time: Duration) -> Result<f64> {
    let (mut sender, mut random) = (Sender::on(rig.bed.host(1))?, fastrand::Rng::new());
    let mut pick = |side| bench::key(random.u32(..entries as u32 / 2) * 2 + side).mac();
    let counts =
        || rig.bed.hosts().skip(1).map(|host| received(rig, host)).collect::<Result<Vec<_>>>();
    let (before, start) = (counts()?, Instant::now());
    while start.elapsed() < time {
        sender.send(|| (if broadcast { Mac::BROADCAST } else { pick(1) }, pick(0)))?;
    }
    let seconds = start.elapsed().as_secs_f64();
    let got: Vec<_> =
        counts()?.into_iter().zip(before).map(|(after, before)| after - before).collect();
    let bystander = got[got.len() - 1];
    ensure!(
        broadcast || bystander < got[0] / 100.0,
        "{} floods known unicast, or drops it",
        rig.subject.name()
    );
    Ok(if broadcast { got.into_iter().fold(f64::MAX, f64::min) } else { got[0] } / seconds / 1e6)
}

const SERVER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);

/// Gives hosts 1 and 2 addresses for [`tcp`].
pub fn address_hosts(rig: &Rig) -> Result<()> {
    rig.bed.host(1).add_address(Ipv4Addr::new(192, 0, 2, 1).into(), 24)?;
    rig.bed.host(2).add_address(SERVER.into(), 24)
}

/// Gigabits a second of one stream.
pub fn tcp(rig: &Rig, time: Duration) -> Result<f64> {
    const WRITE: usize = 1 << 17;
    let listener = rig.bed.host(2).namespace.run(|| TcpListener::bind((SERVER, 0)))?;
    let server = listener.local_addr()?;
    let mut outgoing =
        rig.bed.host(1).namespace.run(|| TcpStream::connect_timeout(&server, patience()))?;
    let mut incoming = listener.accept()?.0;
    outgoing.set_write_timeout(Some(patience()))?;
    incoming.set_read_timeout(Some(patience()))?;
    let start = Instant::now();
    let writer = thread::spawn(move || {
        let block = vec![0; WRITE];
        while start.elapsed() < time {
            outgoing.write_all(&block)?;
        }
        io::Result::Ok(())
    });
    let (mut block, mut bytes) = (vec![0; WRITE], 0);
    while let read @ 1.. = incoming.read(&mut block)? {
        bytes += read;
    }
    let rate = bytes as f64 * 8.0 / start.elapsed().as_secs_f64() / 1e9;
    writer.join().map_err(|_| anyhow!("the sender failed"))??;
    Ok(rate)
}
