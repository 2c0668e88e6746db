//! Hearing of changes to links.

use std::{
    io,
    os::fd::{AsFd, BorrowedFd},
};

use netlink_packet_route::tc::TcHeader;
use netlink_sys::protocols::NETLINK_ROUTE;

use crate::{Link, socket::Socket};

/// Room for some hundreds of events. The kernel grants no more than `net.core.rmem_max`.
const QUEUE_BYTES: i32 = 1 << 20;
/// From linux/rtnetlink.h.
const RTM_DELCHAIN: u16 = 101;

/// Something that happened to a link.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum LinkEvent {
    /// The link is new, or may have changed.
    Changed(Box<Link>),
    /// The link with this index was deleted, or left the namespace.
    Removed(u32),
    /// A qdisc or a filter has changed on the link with this index, or in a block that links share.
    TrafficControl(Option<u32>),
    /// Events were lost: list the links afresh.
    Overrun,
}

/// A subscription to link events. Poll its descriptor, then [`read`](Self::read).
pub struct LinkWatcher {
    socket: Socket,
}

impl LinkWatcher {
    /// Subscribes within the calling thread's network namespace.
    pub fn open() -> io::Result<Self> {
        let socket = Socket::open(NETLINK_ROUTE)?;
        socket.raw.set_non_blocking(true)?;
        socket.raw.set_rx_buf_sz(QUEUE_BYTES)?;
        socket.raw.add_membership(libc::RTNLGRP_LINK)?;
        socket.raw.add_membership(libc::RTNLGRP_TC)?;
        Ok(Self { socket })
    }

    /// Every event that is waiting, without blocking.
    ///
    /// The kernel reports an overrun ahead of the older events that it did queue. Here it comes
    /// last, so that nothing stale follows the fresh list.
    pub fn read(&mut self) -> io::Result<Vec<LinkEvent>> {
        let mut events = Vec::new();
        let mut overrun = None;
        loop {
            match self.socket.receive() {
                Ok(messages) => events.extend(messages.filter_map(|message| {
                    let link = || Link::parse(message.payload());
                    match message.message_type() {
                        libc::RTM_NEWLINK => Some(LinkEvent::Changed(Box::new(link()?))),
                        libc::RTM_DELLINK => Some(LinkEvent::Removed(link()?.index)),
                        libc::RTM_NEWQDISC
                        | libc::RTM_DELQDISC
                        | libc::RTM_NEWTFILTER
                        | libc::RTM_DELTFILTER
                        | RTM_DELCHAIN => {
                            let index = TcHeader::parse(message.payload()).ok()?.index;
                            Some(LinkEvent::TrafficControl(index.try_into().ok()))
                        }
                        _ => None,
                    }
                })),
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => {
                    overrun = Some(LinkEvent::Overrun);
                }
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                Err(error) => return Err(error),
            }
        }
        events.extend(overrun);
        Ok(events)
    }
}

impl AsFd for LinkWatcher {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.raw.as_fd()
    }
}
