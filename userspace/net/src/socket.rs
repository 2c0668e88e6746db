//! Requests and dumps over a netlink socket of any family.

use std::{error::Error, fmt, io, iter};

use netlink_packet_core::{
    ErrorBuffer, NLM_F_ACK, NLM_F_DUMP, NLM_F_DUMP_INTR, NLM_F_REQUEST, NetlinkBuffer,
    NetlinkHeader,
};
use netlink_sys::SocketAddr;

use crate::message::{Attributes, Body, field};

const NLMSGERR_ATTR_MSG: u16 = 1;
/// The kernel fills a dump's datagrams to the size of the reader's buffer, up to this.
const DATAGRAM: usize = 32 << 10;
/// How often a dump is begun before a table that keeps changing is given up on.
const DUMP_ATTEMPTS: usize = 64;

/// An error number with the kernel's own explanation.
#[derive(Debug)]
struct Explained {
    errno: i32,
    text: String,
}

impl fmt::Display for Explained {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.text, io::Error::from_raw_os_error(self.errno))
    }
}

impl Error for Explained {}

/// The error number behind one of this crate's errors. Unlike [`io::Error::raw_os_error`], it is
/// also found where the error carries the kernel's explanation.
pub fn errno(error: &io::Error) -> Option<i32> {
    error.raw_os_error().or_else(|| Some(error.get_ref()?.downcast_ref::<Explained>()?.errno))
}

/// Turns the error number that means "there is none" into `None`.
pub(crate) fn absent_on<T>(absent: i32, result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if errno(&error) == Some(absent) => Ok(None),
        other => other.map(Some),
    }
}

pub(crate) struct Socket {
    pub raw: netlink_sys::Socket,
    sequence: u32,
    datagram: Vec<u8>,
}

impl Socket {
    pub fn open(protocol: isize) -> io::Result<Self> {
        let mut raw = netlink_sys::Socket::new(protocol)?;
        raw.bind_auto()?;
        raw.connect(&SocketAddr::new(0, 0))?;
        raw.set_ext_ack(true)?;
        raw.set_cap_ack(true)?;
        Ok(Self { raw, sequence: 0, datagram: Vec::with_capacity(DATAGRAM) })
    }

    /// Sends a request and waits until it is acknowledged. Gives the reply's body, which is empty
    /// where there was only the acknowledgement.
    pub fn request(&mut self, kind: u16, flags: u16, body: &Body) -> io::Result<Vec<u8>> {
        let mut reply = Vec::new();
        self.exchange(kind, flags | NLM_F_ACK, body, |body| reply = body.to_vec())?;
        Ok(reply)
    }

    /// The body of every message of a dump that no change interrupted.
    pub fn dump(&mut self, kind: u16, body: &Body) -> io::Result<Vec<Vec<u8>>> {
        for _ in 0..DUMP_ATTEMPTS {
            let mut bodies = Vec::new();
            if self.each(kind, body, |body| bodies.push(body.to_vec()))? {
                return Ok(bodies);
            }
        }
        Err(io::Error::new(io::ErrorKind::ResourceBusy, "the kernel's list keeps changing"))
    }

    /// Hands over the body of each message of a dump, and says whether no change interrupted it.
    pub fn each(&mut self, kind: u16, body: &Body, take: impl FnMut(&[u8])) -> io::Result<bool> {
        self.exchange(kind, NLM_F_DUMP, body, take)
    }

    /// Whether the kernel applies a dump's filter. The rest of the dump goes with the socket.
    pub fn is_filtered(mut self, kind: u16, body: &Body) -> io::Result<bool> {
        self.send(kind, NLM_F_DUMP, body)?;
        Ok(self.receive()?.next().is_none_or(|first| {
            i32::from(first.message_type()) == libc::NLMSG_DONE
                || first.flags() & netlink_packet_core::NLM_F_DUMP_FILTERED != 0
        }))
    }

    /// The messages of the next datagram, however large.
    pub fn receive(&mut self) -> io::Result<impl Iterator<Item = NetlinkBuffer<&[u8]>>> {
        let length = self.read(libc::MSG_PEEK | libc::MSG_TRUNC)?;
        self.datagram.clear();
        self.datagram.reserve(length);
        self.read(0)?;
        let mut rest = self.datagram.as_slice();
        Ok(iter::from_fn(move || {
            let message = NetlinkBuffer::new(rest).ok()?;
            rest = rest.get((message.length() as usize).next_multiple_of(4)..).unwrap_or_default();
            Some(message)
        }))
    }

    fn read(&mut self, flags: i32) -> io::Result<usize> {
        loop {
            self.datagram.clear();
            match self.raw.recv(&mut self.datagram, flags) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                other => return other,
            }
        }
    }

    fn send(&mut self, kind: u16, flags: u16, body: &Body) -> io::Result<u32> {
        self.sequence = self.sequence.wrapping_add(1);
        let sequence = self.sequence;
        let length = (NetlinkHeader::LEN + body.as_bytes().len()) as u32;
        let request = [
            &length.to_ne_bytes()[..],
            &kind.to_ne_bytes(),
            &(flags | NLM_F_REQUEST).to_ne_bytes(),
            &sequence.to_ne_bytes(),
            &[0; 4],
            body.as_bytes(),
        ];
        self.raw.send(&request.concat(), 0)?;
        Ok(sequence)
    }

    fn exchange(
        &mut self,
        kind: u16,
        flags: u16,
        body: &Body,
        mut take: impl FnMut(&[u8]),
    ) -> io::Result<bool> {
        let sequence = self.send(kind, flags, body)?;
        let mut whole = true;
        loop {
            for message in self.receive()?.filter(|each| each.sequence_number() == sequence) {
                whole &= message.flags() & NLM_F_DUMP_INTR == 0;
                match i32::from(message.message_type()) {
                    libc::NLMSG_ERROR | libc::NLMSG_DONE => {
                        return outcome(&message).map(|()| whole);
                    }
                    _ => take(message.payload()),
                }
            }
        }
    }
}

/// What the last message of an answer says. Both kinds begin with a negated error number.
fn outcome(message: &NetlinkBuffer<&[u8]>) -> io::Result<()> {
    let errno = field(message.payload(), 0).map_or(0, i32::from_ne_bytes).saturating_neg();
    if errno <= 0 {
        return Ok(());
    }
    let error = io::Error::from_raw_os_error(errno);
    let text = ErrorBuffer::new(message.payload(), message.flags())
        .ok()
        .and_then(|ack| Attributes(ack.extended_ack().ok()?).text(NLMSGERR_ATTR_MSG));
    Err(match text {
        Some(text) => io::Error::new(error.kind(), Explained { errno, text }),
        None => error,
    })
}
