//! Offloads and XDP abilities, from the `ethtool` and `netdev` families of generic netlink.

use std::{collections::BTreeMap, io};

use netlink_sys::protocols::NETLINK_GENERIC;

use crate::{
    message::{Attributes, Body, field},
    socket::{Socket, absent_on},
};

/// The size of `struct genlmsghdr`.
const HEADER: usize = 4;

// From linux/ethtool_netlink.h.
const MSG_FEATURES_GET: u8 = 11;
const MSG_FEATURES_SET: u8 = 12;
const HEADER_DEV_INDEX: u16 = 1;
const FEATURES_HEADER: u16 = 1;
const FEATURES_HW: u16 = 2;
const FEATURES_WANTED: u16 = 3;
const FEATURES_ACTIVE: u16 = 4;
const FEATURES_NOCHANGE: u16 = 5;
const BITSET_NOMASK: u16 = 1;
const BITSET_BITS: u16 = 3;
const BITS_BIT: u16 = 1;
const BIT_NAME: u16 = 2;
const BIT_VALUE: u16 = 3;

// From linux/netdev.h.
const CMD_DEV_GET: u8 = 1;
const DEV_IFINDEX: u16 = 1;
const DEV_XDP_FEATURES: u16 = 3;
const XDP_ACT_BASIC: u64 = 1;
const XDP_ACT_REDIRECT: u64 = 2;
const XDP_ACT_NDO_XMIT: u64 = 4;

/// One offload of one interface.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Feature {
    /// Whether it is on.
    pub active: bool,
    /// Whether the driver lets it be switched.
    pub changeable: bool,
}

/// What a driver can do with XDP.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct XdpFeatures {
    /// It runs programs that redirect frames.
    pub native: bool,
    /// It sends frames that are redirected to it. Many drivers do so only once they run a program.
    pub transmit: bool,
}

/// A connection for reading and switching offloads.
pub struct Ethtool {
    socket: Socket,
    ethtool: Option<u16>,
    netdev: Option<u16>,
}

impl Ethtool {
    /// Connects within the calling thread's network namespace.
    pub fn open() -> io::Result<Self> {
        let mut socket = Socket::open(NETLINK_GENERIC)?;
        let ethtool = family(&mut socket, "ethtool")?;
        let netdev = family(&mut socket, "netdev")?;
        Ok(Self { socket, ethtool, netdev })
    }

    /// A link's offloads, by the kernel's names: `rx-lro`, `rx-vlan-hw-parse` and so on.
    pub fn features(&mut self, index: u32) -> io::Result<BTreeMap<String, Feature>> {
        let reply = self.ask(&features_request(MSG_FEATURES_GET, index))?;
        let attributes = Attributes::after(HEADER, &reply);
        let mut features = BTreeMap::<_, Feature>::new();
        for (name, set) in bits(attributes.nested(FEATURES_HW)) {
            features.entry(name).or_default().changeable = set;
        }
        for (name, set) in bits(attributes.nested(FEATURES_NOCHANGE)) {
            features.entry(name).or_default().changeable &= !set;
        }
        for (name, set) in bits(attributes.nested(FEATURES_ACTIVE)) {
            features.entry(name).or_default().active = set;
        }
        Ok(features)
    }

    /// Switches offloads on or off. If the driver keeps some as they were, the others are still
    /// switched and an [`Unsupported`](io::ErrorKind::Unsupported) error names those.
    pub fn set_features(&mut self, index: u32, wanted: &[(&str, bool)]) -> io::Result<()> {
        if wanted.is_empty() {
            return Ok(());
        }
        let list = wanted.iter().fold(Body::list(), |list, &(name, on)| {
            let bit = Body::list().text(BIT_NAME, name);
            list.nest(BITS_BIT, if on { bit.bytes(BIT_VALUE, &[]) } else { bit })
        });
        let set = Body::list().nest(BITSET_BITS, list);
        let reply =
            self.ask(&features_request(MSG_FEATURES_SET, index).nest(FEATURES_WANTED, set))?;
        // The reply lists the features that differ from the request.
        let differing = bits(Attributes::after(HEADER, &reply).nested(FEATURES_WANTED));
        let kept: Vec<_> = differing.map(|(name, _)| name).collect();
        if kept.is_empty() {
            return Ok(());
        }
        let message = format!("the driver does not switch {}", kept.join(", "));
        Err(io::Error::new(io::ErrorKind::Unsupported, message))
    }

    /// What a link's driver can do with XDP. `None` before Linux 6.3, which does not tell.
    pub fn xdp_features(&mut self, index: u32) -> io::Result<Option<XdpFeatures>> {
        let Some(netdev) = self.netdev else { return Ok(None) };
        let reply =
            self.socket.request(netdev, 0, &command(CMD_DEV_GET).u32(DEV_IFINDEX, index))?;
        let mask = Attributes::after(HEADER, &reply).bytes(DEV_XDP_FEATURES);
        let mask = mask.and_then(|bytes| field(bytes, 0)).map(u64::from_ne_bytes);
        Ok(mask.map(|mask| XdpFeatures {
            native: mask & XDP_ACT_BASIC != 0 && mask & XDP_ACT_REDIRECT != 0,
            transmit: mask & XDP_ACT_NDO_XMIT != 0,
        }))
    }

    fn ask(&mut self, body: &Body) -> io::Result<Vec<u8>> {
        let family = self.ethtool.ok_or_else(|| {
            io::Error::new(io::ErrorKind::Unsupported, "the kernel lacks CONFIG_ETHTOOL_NETLINK")
        })?;
        self.socket.request(family, 0, body)
    }
}

/// A request in version 1 of its family.
fn command(number: u8) -> Body {
    Body::new(&[number, 1, 0, 0])
}

fn features_request(number: u8, index: u32) -> Body {
    command(number).nest(FEATURES_HEADER, Body::list().u32(HEADER_DEV_INDEX, index))
}

/// The number of a family, if this kernel has it.
fn family(socket: &mut Socket, name: &str) -> io::Result<Option<u16>> {
    let body =
        command(libc::CTRL_CMD_GETFAMILY as u8).text(libc::CTRL_ATTR_FAMILY_NAME as u16, name);
    let reply = absent_on(libc::ENOENT, socket.request(libc::GENL_ID_CTRL as u16, 0, &body))?;
    Ok(reply.and_then(|reply| {
        let id = Attributes::after(HEADER, &reply).bytes(libc::CTRL_ATTR_FAMILY_ID as u16)?;
        field(id, 0).map(u16::from_ne_bytes)
    }))
}

/// The named bits of a set. One without a mask lists only the bits that are set.
fn bits(set: Attributes<'_>) -> impl Iterator<Item = (String, bool)> {
    let all_set = set.bytes(BITSET_NOMASK).is_some();
    set.nested(BITSET_BITS).all(BITS_BIT).map(Attributes).filter_map(move |bit| {
        let name = bit.text(BIT_NAME).filter(|name| !name.is_empty())?;
        Some((name, all_set || bit.bytes(BIT_VALUE).is_some()))
    })
}
