//! A token bucket filter as a link's root qdisc. The numbers are those of `linux/pkt_sched.h`.

use std::io;

use netlink_packet_core::{DefaultNla, NLM_F_ECHO, parse_u32, parse_u64};
use netlink_packet_route::{
    RouteNetlinkMessage as Request,
    tc::{TcAttribute, TcHandle, TcHeader, TcMessage, TcOption},
};

use crate::{Link, Netlink, attributes::Attributes, socket::absent_on};

const TCA_TBF_PARMS: u16 = 1;
const TCA_TBF_RATE64: u16 = 4;
const TCA_TBF_BURST: u16 = 6;
const TC_LINKLAYER_ETHERNET: u8 = 1;
/// The size of `struct tc_tbf_qopt`, and the places of its fields.
const PARMS_BYTES: usize = 36;
const LINK_LAYER: usize = 1;
const RATE: usize = 8;
const QUEUE_LIMIT: usize = 24;
/// An Ethernet header and two VLAN tags.
const FRAME_OVERHEAD: u32 = 22;
/// Beyond the burst, the queue holds this much of a second's traffic: 25 ms.
const QUEUE_FRACTION: u64 = 40;

/// How fast a link may send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RateLimit {
    /// In the long run.
    pub bytes_per_second: u64,
    /// At once. It is raised to one frame, as a smaller bucket would never pass that.
    pub burst_bytes: u32,
}

impl Netlink {
    /// Shapes what a link sends, which must have the kernel's default qdisc.
    pub fn set_rate_limit(&mut self, link: &Link, limit: RateLimit) -> io::Result<()> {
        let saturate = |number: u64| u32::try_from(number).unwrap_or(u32::MAX).to_ne_bytes();
        let rate = limit.bytes_per_second;
        let burst = limit.burst_bytes.max(link.mtu.saturating_add(FRAME_OVERHEAD));
        let mut parameters = vec![0; PARMS_BYTES];
        parameters[LINK_LAYER] = TC_LINKLAYER_ETHERNET;
        parameters[RATE..][..4].copy_from_slice(&saturate(rate));
        let queue = rate / QUEUE_FRACTION + u64::from(burst);
        parameters[QUEUE_LIMIT..][..4].copy_from_slice(&saturate(queue));
        let options = [
            DefaultNla::new(TCA_TBF_PARMS, parameters),
            DefaultNla::new(TCA_TBF_RATE64, rate.to_ne_bytes().into()),
            DefaultNla::new(TCA_TBF_BURST, burst.to_ne_bytes().into()),
        ];
        let mut message = root(link.index);
        message.attributes.push(TcAttribute::Kind("tbf".to_owned()));
        message.attributes.push(TcAttribute::Options(options.map(TcOption::Other).into()));
        self.create(Request::NewQueueDiscipline(message))
    }

    /// The bytes a second that a link is shaped to, if it is.
    pub fn limited_rate(&mut self, index: u32) -> io::Result<Option<u64>> {
        // Older kernels answer only when asked for an echo.
        let reply = self.socket.request(NLM_F_ECHO, Request::GetQueueDiscipline(root(index)));
        let reply = absent_on(libc::ENOENT, reply)?.unwrap_or_default();
        let attributes = Attributes::after(&TcHeader::default(), &reply);
        let options = attributes.nested(libc::TCA_OPTIONS);
        let wide = options.get(TCA_TBF_RATE64).and_then(|bytes| parse_u64(bytes).ok());
        let narrow = || parse_u32(options.get(TCA_TBF_PARMS)?.get(RATE..RATE + 4)?).ok();
        let rate = wide.or_else(|| narrow().map(u64::from));
        Ok(rate.filter(|_| attributes.get(libc::TCA_KIND) == Some(b"tbf\0")))
    }
}

fn root(index: u32) -> TcMessage {
    let mut message = TcMessage::with_index(index.cast_signed());
    message.header.parent = TcHandle::ROOT;
    message
}
