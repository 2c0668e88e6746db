//! A Linux bridge's forwarding database: reading it, changing it and hearing of changes.

use std::{
    io,
    os::fd::{AsFd, BorrowedFd},
    time::Duration,
};

use netlink_packet_core::{NLM_F_CREATE, NLM_F_REPLACE};
use netlink_sys::protocols::NETLINK_ROUTE;
use xorfib_layout::{Key, Mac};

use crate::{
    Netlink,
    message::{Attributes, Body, field},
    socket::{Socket, absent_on},
};

// From linux/neighbour.h and linux/rtnetlink.h.
const HEADER: usize = 12;
const NDA_MASTER: u16 = 9;
const NDA_FDB_EXT_ATTRS: u16 = 14;
const NTF_USE: u8 = 1;
const NTF_MASTER: u8 = 1 << 2;
const NTF_EXT_LEARNED: u8 = 1 << 4;
const NTF_STICKY: u8 = 1 << 6;
const RTNLGRP_BRVLAN: u32 = 33;

/// Room for some tens of thousands of events.
const QUEUE_BYTES: usize = 16 << 20;

/// What keeps an entry in the database.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FdbKind {
    /// Its frames, until it ages.
    Dynamic,
    /// An operator.
    Static,
    /// A routing daemon, or a switch chip.
    External,
    /// It is the host's own address.
    Local,
    /// A daemon, which wants to hear when the address is active.
    Watched,
}

/// One entry of a bridge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FdbEntry {
    /// The bridge's index.
    pub bridge: u32,
    /// The address and its VLAN.
    pub key: Key,
    /// The port's index.
    pub port: u32,
    /// What keeps it.
    pub kind: FdbKind,
    /// The time since the bridge last saw a frame from it.
    pub silent_for: Duration,
}

impl FdbEntry {
    /// `None` for a neighbour, and for an entry of a device's own, such as a VXLAN's.
    fn parse(body: &[u8]) -> Option<Self> {
        let [family, .., low, high, flags, _] = field::<HEADER>(body, 0)?;
        let (state, attributes) =
            (u16::from_ne_bytes([low, high]), Attributes::after(HEADER, body));
        let mac = Mac::from_octets(field(attributes.bytes(libc::NDA_LLADDR)?, 0)?);
        let vid = attributes.bytes(libc::NDA_VLAN).and_then(|vid| field(vid, 0));
        // `ndm_updated` of `struct nda_cacheinfo`, in hundredths of a second.
        let updated = attributes.bytes(libc::NDA_CACHEINFO).and_then(|times| field(times, 8));
        Some(Self {
            bridge: attributes.u32(NDA_MASTER).filter(|_| i32::from(family) == libc::AF_BRIDGE)?,
            key: Key::with_vid(mac, vid.map_or(0, u16::from_ne_bytes)),
            port: u32::from_ne_bytes(field(body, 4)?),
            kind: match () {
                () if state & libc::NUD_PERMANENT != 0 => FdbKind::Local,
                () if attributes.bytes(NDA_FDB_EXT_ATTRS).is_some() => FdbKind::Watched,
                () if state & libc::NUD_NOARP != 0 => FdbKind::Static,
                () if flags & NTF_EXT_LEARNED != 0 => FdbKind::External,
                () => FdbKind::Dynamic,
            },
            silent_for: Duration::from_millis(
                u64::from(updated.map_or(0, u32::from_ne_bytes)) * 10,
            ),
        })
    }
}

fn request(key: Key, port: u32, state: u16, flags: u8) -> Body {
    let [low, high] = state.to_ne_bytes();
    let header =
        [[libc::AF_BRIDGE as u8, 0, 0, 0], port.to_ne_bytes(), [low, high, flags | NTF_MASTER, 0]];
    let body = Body::new(header.as_flattened()).bytes(libc::NDA_LLADDR, &key.mac().octets());
    match key.vlan() {
        Some(vlan) => body.bytes(libc::NDA_VLAN, &vlan.id().to_ne_bytes()),
        None => body,
    }
}

impl Netlink {
    /// A bridge's entries. The kernel walks its list from the start for every few hundred, so the
    /// time grows with the square of their number, and a deletion meanwhile can hide another entry.
    pub fn fdb(&mut self, bridge: u32) -> io::Result<Vec<FdbEntry>> {
        // The old form, with a link's header, is the one that filters: valid_fdb_dump_legacy().
        let header = [libc::AF_BRIDGE as u32, 0, 0, 0].map(u32::to_le_bytes);
        let body = Body::new(header.as_flattened()).u32(libc::IFLA_MASTER, bridge);
        let mut entries = Vec::new();
        self.socket
            .each(libc::RTM_GETNEIGH, &body, |body| entries.extend(FdbEntry::parse(body)))?;
        entries.retain(|entry| entry.bridge == bridge);
        Ok(entries)
    }

    /// Adds or replaces an entry. A static one does not follow traffic to another port.
    pub fn set_fdb(&mut self, key: Key, port: u32, kind: FdbKind) -> io::Result<()> {
        let body = match kind {
            FdbKind::Dynamic => request(key, port, libc::NUD_REACHABLE, 0),
            FdbKind::External => request(key, port, libc::NUD_REACHABLE, NTF_EXT_LEARNED),
            FdbKind::Static | FdbKind::Watched => request(key, port, libc::NUD_NOARP, NTF_STICKY),
            FdbKind::Local => request(key, port, libc::NUD_PERMANENT, 0),
        };
        self.socket.request(libc::RTM_NEWNEIGH, NLM_F_CREATE | NLM_F_REPLACE, &body).map(drop)
    }

    /// Has the bridge act as on a frame from the address.
    pub fn refresh_fdb(&mut self, key: Key, port: u32) -> io::Result<()> {
        let body = request(key, port, libc::NUD_REACHABLE, NTF_USE);
        self.socket.request(libc::RTM_NEWNEIGH, 0, &body).map(drop)
    }

    /// Deletes an entry, if it is there.
    pub fn delete_fdb(&mut self, key: Key, port: u32) -> io::Result<()> {
        let deleted = self.socket.request(libc::RTM_DELNEIGH, 0, &request(key, port, 0, 0));
        absent_on(libc::ENOENT, deleted).map(drop)
    }
}

/// Something that may concern a bridge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BridgeEvent {
    /// An entry is new, or has changed.
    Set(FdbEntry),
    /// An entry has gone.
    Deleted(FdbEntry),
    /// A link, its VLANs or its tc filters have changed, or it has gone.
    Link {
        /// The link's index.
        index: u32,
        /// Its bridge or bond, if the event is of the link itself.
        master: Option<u32>,
        /// The link that it is stacked on, likewise.
        parent: Option<u32>,
    },
    /// Events were lost.
    Overrun,
}

impl BridgeEvent {
    /// Link, VLAN and tc messages all have the interface's index in the same place.
    fn of_link(kind: u16, body: &[u8]) -> Option<Self> {
        let is_link = matches!(kind, libc::RTM_NEWLINK | libc::RTM_DELLINK);
        let attributes = if is_link { Attributes::after(16, body) } else { Attributes(&[]) };
        let is_local = attributes.bytes(libc::IFLA_LINK_NETNSID).is_none();
        Some(Self::Link {
            index: u32::from_ne_bytes(field(body, 4)?),
            master: attributes.u32(libc::IFLA_MASTER),
            parent: attributes.u32(libc::IFLA_LINK).filter(|_| is_local),
        })
    }
}

/// A subscription to all that bridges announce, in the order in which it happened.
pub struct BridgeWatcher {
    socket: Socket,
}

impl BridgeWatcher {
    /// Subscribes within the calling thread's network namespace.
    pub fn open() -> io::Result<Self> {
        let socket = Socket::open(NETLINK_ROUTE)?;
        socket.raw.set_non_blocking(true)?;
        rustix::net::sockopt::set_socket_recv_buffer_size_force(&socket.raw, QUEUE_BYTES)?;
        for group in [libc::RTNLGRP_LINK, libc::RTNLGRP_NEIGH, libc::RTNLGRP_TC, RTNLGRP_BRVLAN] {
            socket.raw.add_membership(group)?;
        }
        Ok(Self { socket })
    }

    /// The events of at most `limit` datagrams, and whether more may be waiting.
    pub fn read(&mut self, limit: usize) -> (Vec<BridgeEvent>, bool) {
        let mut events = Vec::new();
        for _ in 0..limit {
            match self.socket.receive() {
                Ok(messages) => {
                    events.extend(messages.filter_map(|message| match message.message_type() {
                        libc::RTM_NEWNEIGH => {
                            FdbEntry::parse(message.payload()).map(BridgeEvent::Set)
                        }
                        libc::RTM_DELNEIGH => {
                            FdbEntry::parse(message.payload()).map(BridgeEvent::Deleted)
                        }
                        libc::RTM_GETNEIGH => None,
                        kind => BridgeEvent::of_link(kind, message.payload()),
                    }))
                }
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return (events, false),
                Err(_) => events.push(BridgeEvent::Overrun),
            }
        }
        (events, true)
    }
}

impl AsFd for BridgeWatcher {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.raw.as_fd()
    }
}
