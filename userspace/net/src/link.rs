//! A network interface, as a link message describes it.

use xorfib_layout::Mac;

use crate::{
    Bridge, BridgePort,
    message::{Attributes, Body, field, text},
};

/// The size of `struct ifinfomsg`.
const HEADER: usize = 16;
/// Loopback has this index in every namespace.
const LOOPBACK: u32 = 1;
const IFLA_XDP_PROG_ID: u16 = 4;
const IFLA_XDP_DRV_PROG_ID: u16 = 5;
const IFLA_XDP_SKB_PROG_ID: u16 = 6;

/// A network interface.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Link {
    /// The kernel's number for it, which a later interface may get again.
    pub index: u32,
    /// Its name.
    pub name: String,
    /// Its other names.
    pub altnames: Vec<String>,
    /// `veth`, `tun`, `vxlan` and so on; `None` for a physical NIC.
    pub kind: Option<String>,
    /// Whether it carries Ethernet frames. Loopback and a layer-3 tun do not.
    pub ethernet: bool,
    /// Its own address.
    pub mac: Option<Mac>,
    /// The largest payload that it sends.
    pub mtu: u32,
    /// Whether it is administratively up.
    pub up: bool,
    /// Whether it is up and has a carrier.
    pub carrier: bool,
    /// Whether the kernel has acted on the carrier, so that frames can leave. Drivers that do not
    /// report a carrier never get this far.
    pub operational: bool,
    /// The flag that `ip link set promisc` changes. A packet capture does not set it.
    pub promiscuous: bool,
    /// The bridge or bond that it belongs to.
    pub master: Option<u32>,
    /// The link that it is stacked on, or for a veth its peer, if that is in this namespace.
    pub parent: Option<u32>,
    /// Its settings, if it is a bridge.
    pub bridge: Option<Bridge>,
    /// Its settings, if it is a bridge's port.
    pub bridge_port: Option<BridgePort>,
    /// The ID of its XDP program, in any mode.
    pub xdp_program: Option<u32>,
    /// Its counters.
    pub stats: LinkStats,
}

/// The kernel's counters for an interface.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LinkStats {
    /// Bytes received.
    pub rx_bytes: u64,
    /// Bytes sent.
    pub tx_bytes: u64,
    /// Frames received and not processed.
    pub rx_dropped: u64,
    /// Frames dropped on their way out.
    pub tx_dropped: u64,
    /// Frames that the device failed to send.
    pub tx_errors: u64,
}

/// A link request about `index`, which sets the flags in `mask` to their values in `flags`.
pub(crate) fn request(index: u32, flags: u32, mask: u32) -> Body {
    Body::new([0, index, flags, mask].map(u32::to_ne_bytes).as_flattened())
}

impl Link {
    /// Whether it is an Ethernet NIC, real or emulated. Unlike veth, tap and tunnels, their drivers
    /// register no link kind; that holds for virtio-net too.
    pub fn is_physical(&self) -> bool {
        self.ethernet && self.kind.is_none()
    }

    /// Whether this is its name, or one of its other names.
    pub fn is_called(&self, name: &str) -> bool {
        self.name == name || self.altnames.iter().any(|altname| altname == name)
    }

    /// Why it cannot be a switch port under any hook, and what to do about that.
    ///
    /// An XDP program is not judged here, as only the agent knows whether it is its own: see
    /// [`foreign_xdp_refusal`](Self::foreign_xdp_refusal).
    pub fn unfit_as_port(&self) -> Option<String> {
        let name = &self.name;
        if self.index == LOOPBACK {
            Some(format!("{name} is the loopback interface; use a NIC, a veth or a tap"))
        } else if !self.ethernet {
            Some(format!("{name} does not carry Ethernet frames; use a NIC, a veth or a tap"))
        } else if self.master.is_some() {
            Some(format!(
                "{name} belongs to a bridge, a bond or another master; \
                 free it with `ip link set dev {name} nomaster`"
            ))
        } else {
            None
        }
    }

    /// The cause and the remedy if it runs an XDP program, for a caller that knows the program
    /// to be someone else's. Only the tc hook can share a port with one.
    pub fn foreign_xdp_refusal(&self) -> Option<String> {
        let (name, id) = (&self.name, self.xdp_program?);
        Some(format!(
            "{name} already runs XDP program {id}; stop its owner, \
             remove it with `ip link set dev {name} xdp off`, or use the tc hook"
        ))
    }

    /// `None` unless `body` describes a whole interface. A bridge announces its ports in link
    /// messages of a family of its own.
    pub(crate) fn parse(body: &[u8]) -> Option<Self> {
        if i32::from(*body.first()?) != libc::AF_UNSPEC {
            return None;
        }
        let flags = i32::from_ne_bytes(field(body, 8)?);
        let attributes = Attributes::after(HEADER, body);
        let properties = attributes.nested(libc::IFLA_PROP_LIST);
        let info = attributes.nested(libc::IFLA_LINKINFO);
        let is_bridge = |kind| info.bytes(kind) == Some(b"bridge\0");
        let xdp = attributes.nested(libc::IFLA_XDP);
        Some(Self {
            index: u32::from_ne_bytes(field(body, 4)?),
            name: attributes.text(libc::IFLA_IFNAME)?,
            altnames: properties.all(libc::IFLA_ALT_IFNAME).map(text).collect(),
            kind: info.text(libc::IFLA_INFO_KIND),
            ethernet: u16::from_ne_bytes(field(body, 2)?) == libc::ARPHRD_ETHER,
            mac: attributes
                .bytes(libc::IFLA_ADDRESS)
                .and_then(|octets| octets.try_into().ok())
                .map(Mac::from_octets),
            // Wireless events are link messages too, with little more than a name.
            mtu: attributes.u32(libc::IFLA_MTU)?,
            up: flags & libc::IFF_UP != 0,
            carrier: flags & libc::IFF_LOWER_UP != 0,
            operational: attributes.bytes(libc::IFLA_OPERSTATE) == Some(&[libc::IF_OPER_UP as u8]),
            promiscuous: flags & libc::IFF_PROMISC != 0,
            master: attributes.u32(libc::IFLA_MASTER),
            parent: attributes
                .u32(libc::IFLA_LINK)
                .filter(|_| attributes.bytes(libc::IFLA_LINK_NETNSID).is_none()),
            bridge: is_bridge(libc::IFLA_INFO_KIND)
                .then(|| Bridge::parse(attributes, info.nested(libc::IFLA_INFO_DATA))),
            bridge_port: is_bridge(libc::IFLA_INFO_SLAVE_KIND)
                .then(|| BridgePort::parse(info.nested(libc::IFLA_INFO_SLAVE_DATA))),
            // The first is left out where programs are attached in several modes.
            xdp_program: [IFLA_XDP_PROG_ID, IFLA_XDP_DRV_PROG_ID, IFLA_XDP_SKB_PROG_ID]
                .into_iter()
                .find_map(|kind| xdp.u32(kind)),
            stats: LinkStats::parse(attributes.bytes(libc::IFLA_STATS64).unwrap_or_default()),
        })
    }
}

impl LinkStats {
    /// Reads `struct rtnl_link_stats64`, which grows at its end.
    fn parse(bytes: &[u8]) -> Self {
        let counter = |position: usize| field(bytes, 8 * position).map_or(0, u64::from_ne_bytes);
        Self {
            rx_bytes: counter(2),
            tx_bytes: counter(3),
            tx_errors: counter(5),
            rx_dropped: counter(6),
            tx_dropped: counter(7),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn message() -> Vec<u8> {
        let body = request(7, libc::IFF_UP as u32, 0).bytes(libc::IFLA_IFNAME, b"a\xff\0");
        body.bytes(4000, &[1; 5]).u32(libc::IFLA_MTU, 9000).as_bytes().to_vec()
    }

    #[test]
    fn an_odd_name_and_a_future_attribute_are_tolerated() {
        let name = "a\u{fffd}".to_owned();
        let expected = Link { index: 7, name, mtu: 9000, up: true, ..Link::default() };
        assert_eq!(Link::parse(&message()), Some(expected));
    }

    #[test]
    fn only_a_free_ethernet_link_is_fit() {
        let nic = Link { index: 2, name: "eth0".into(), ethernet: true, ..Link::default() };
        let veth = Link { kind: Some("veth".into()), xdp_program: Some(9), ..nic.clone() };
        assert_eq!((nic.is_physical(), nic.unfit_as_port()), (true, None));
        assert_eq!((veth.is_physical(), veth.unfit_as_port()), (false, None));
        assert_eq!(nic.foreign_xdp_refusal(), None);
        assert!(veth.foreign_xdp_refusal().unwrap().contains("XDP program 9"));
        for (link, cause) in [
            (Link { index: LOOPBACK, ethernet: false, ..nic.clone() }, "loopback"),
            (Link { ethernet: false, ..nic.clone() }, "Ethernet"),
            (Link { master: Some(3), ..nic.clone() }, "eth0 nomaster"),
        ] {
            assert!(link.unfit_as_port().unwrap().contains(cause));
        }
    }

    #[test]
    fn bridge_port_messages_and_truncated_ones_are_not_links() {
        let mut message = message();
        for length in 0..message.len() {
            assert_eq!(Link::parse(&message[..length]), None);
        }
        message[0] = libc::AF_BRIDGE as u8;
        assert_eq!(Link::parse(&message), None);
    }
}
