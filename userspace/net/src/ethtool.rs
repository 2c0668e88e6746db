//! Offloads, queues and XDP abilities, from the families of generic netlink.
//!
//! The `ethtool` crate (0.3) has no message that sets features, and cannot write their bit sets. It
//! would serve only the two queries, and bring an async netlink stack for them. No rust-netlink
//! crate has the `netdev` family. So the attributes are named here, and framed by those crates.

use std::{collections::BTreeMap, io, path::Path};

use netlink_packet_core::{DefaultNla, parse_u64};
use netlink_packet_generic::{
    GenlHeader, GenlMessage,
    constants::GENL_HDRLEN,
    ctrl::{GenlCtrl, GenlCtrlCmd, nlas::GenlCtrlAttrs},
};
use netlink_sys::protocols::NETLINK_GENERIC;

use crate::{
    attributes::{Attributes, Untyped, emit, nest, text},
    socket::{Socket, absent_on},
};

// From linux/ethtool_netlink.h.
const MSG_LINKMODES_GET: u8 = 4;
const MSG_FEATURES_GET: u8 = 11;
const MSG_FEATURES_SET: u8 = 12;
const MSG_CHANNELS_GET: u8 = 17;
const HEADER: u16 = 1;
const HEADER_DEV_INDEX: u16 = 1;
const LINKMODES_SPEED: u16 = 5;
const LINKMODES_DUPLEX: u16 = 6;
const DUPLEX_HALF: u8 = 0;
const CHANNELS_TX_COUNT: u16 = 7;
const CHANNELS_COMBINED_COUNT: u16 = 9;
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
const XDP_ACT_RX_SG: u64 = 32;
const XDP_ACT_NDO_XMIT_SG: u64 = 64;

// From linux/nl80211.h.
const CMD_GET_INTERFACE: u8 = 5;
const ATTR_IFINDEX: u16 = 3;
const ATTR_IFTYPE: u16 = 5;
const ATTR_4ADDR: u16 = 83;
/// Ad hoc, station and P2P client, to which cfg80211 gives `IFF_DONT_BRIDGE`.
const CLIENT_IFTYPES: [u32; 3] = [1, 2, 8];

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
    /// It gives programs frames of several buffers.
    pub receive_frags: bool,
    /// It sends such frames.
    pub transmit_frags: bool,
}

/// What a link has negotiated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Speed {
    /// In Mbit/s, if the driver knows.
    pub megabits: Option<u32>,
    /// Whether it may be shared, as through a hub.
    pub half_duplex: bool,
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
        let reply = self.ask(MSG_FEATURES_GET, index, None)?;
        let attributes = Attributes(&reply);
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
        let bit = |&(name, on): &(&str, bool)| {
            let mut bit = vec![DefaultNla::new(BIT_NAME, format!("{name}\0").into())];
            bit.extend(on.then(|| DefaultNla::new(BIT_VALUE, Vec::new())));
            nest(BITS_BIT, &bit)
        };
        let set = nest(BITSET_BITS, &wanted.iter().map(bit).collect::<Vec<_>>());
        let reply = self.ask(MSG_FEATURES_SET, index, Some(nest(FEATURES_WANTED, &[set])))?;
        // The reply lists the features that differ from the request.
        let differing = bits(Attributes(&reply).nested(FEATURES_WANTED));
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
        let reply = call(&mut self.socket, netdev, CMD_DEV_GET, &[number(DEV_IFINDEX, index)])?;
        let mask = Attributes(&reply).get(DEV_XDP_FEATURES).and_then(|mask| parse_u64(mask).ok());
        Ok(mask.map(|mask| XdpFeatures {
            native: mask & XDP_ACT_BASIC != 0 && mask & XDP_ACT_REDIRECT != 0,
            transmit: mask & XDP_ACT_NDO_XMIT != 0,
            receive_frags: mask & XDP_ACT_RX_SG != 0,
            transmit_frags: mask & XDP_ACT_NDO_XMIT_SG != 0,
        }))
    }

    /// A link's speed. It fails for a driver that has no such thing.
    pub fn speed(&mut self, index: u32) -> io::Result<Speed> {
        let reply = self.ask(MSG_LINKMODES_GET, index, None)?;
        let reply = Attributes(&reply);
        let megabits = reply.u32(LINKMODES_SPEED).filter(|speed| ![0, u32::MAX].contains(speed));
        // A driver that fills in nothing seems to be half duplex, at no speed.
        let half_duplex = megabits.is_some() && reply.get(LINKMODES_DUPLEX) == Some(&[DUPLEX_HALF]);
        Ok(Speed { megabits, half_duplex })
    }

    /// How many transmit queues a link now has, if its driver tells.
    pub fn transmit_queues(&mut self, index: u32) -> io::Result<Option<u32>> {
        let reply = absent_on(libc::EOPNOTSUPP, self.ask(MSG_CHANNELS_GET, index, None))?;
        let kinds = [CHANNELS_TX_COUNT, CHANNELS_COMBINED_COUNT];
        Ok(reply.map(|reply| kinds.iter().filter_map(|&kind| Attributes(&reply).u32(kind)).sum()))
    }

    /// Whether a link is a Wi-Fi client whose frames have no room for another source address.
    pub fn is_wifi_station(&mut self, index: u32) -> io::Result<bool> {
        // Asking for the family would load the module.
        if !Path::new("/sys/module/cfg80211").exists() {
            return Ok(false);
        }
        let Some(family) = family(&mut self.socket, "nl80211")? else { return Ok(false) };
        let reply =
            call(&mut self.socket, family, CMD_GET_INTERFACE, &[number(ATTR_IFINDEX, index)]);
        let reply = absent_on(libc::ENODEV, reply)?.unwrap_or_default();
        let reply = Attributes(&reply);
        Ok(reply.u32(ATTR_IFTYPE).is_some_and(|kind| CLIENT_IFTYPES.contains(&kind))
            && reply.get(ATTR_4ADDR) != Some(&[1]))
    }

    fn ask(&mut self, command: u8, index: u32, more: Option<DefaultNla>) -> io::Result<Vec<u8>> {
        let family = self.ethtool.ok_or_else(|| {
            io::Error::new(io::ErrorKind::Unsupported, "the kernel lacks CONFIG_ETHTOOL_NETLINK")
        })?;
        let mut attributes = vec![nest(HEADER, &[number(HEADER_DEV_INDEX, index)])];
        attributes.extend(more);
        call(&mut self.socket, family, command, &attributes)
    }
}

fn number(kind: u16, value: u32) -> DefaultNla {
    DefaultNla::new(kind, value.to_ne_bytes().to_vec())
}

/// Gives the reply's attributes.
fn call(socket: &mut Socket, family: u16, cmd: u8, list: &[DefaultNla]) -> io::Result<Vec<u8>> {
    let payload = [emit(&GenlHeader { cmd, version: 1 }), emit(&list)].concat();
    let reply = socket.request(0, Untyped(family, payload))?;
    Ok(reply.get(GENL_HDRLEN..).unwrap_or_default().to_vec())
}

/// The number of a family, if this kernel has it.
fn family(socket: &mut Socket, name: &str) -> io::Result<Option<u16>> {
    let nlas = vec![GenlCtrlAttrs::FamilyName(name.to_owned())];
    let request = GenlMessage::from_payload(GenlCtrl { cmd: GenlCtrlCmd::GetFamily, nlas });
    let reply = absent_on(libc::ENOENT, socket.request(0, request))?.unwrap_or_default();
    let mut attributes = Attributes(reply.get(GENL_HDRLEN..).unwrap_or_default()).decode();
    Ok(attributes.find_map(|it| if let GenlCtrlAttrs::FamilyId(id) = it { Some(id) } else { None }))
}

/// The named bits of a set. One without a mask lists only the bits that are set.
fn bits(set: Attributes<'_>) -> impl Iterator<Item = (String, bool)> {
    let all_set = set.get(BITSET_NOMASK).is_some();
    set.nested(BITSET_BITS).all(BITS_BIT).map(Attributes).filter_map(move |bit| {
        let name = bit.get(BIT_NAME).map(text).filter(|name| !name.is_empty())?;
        Some((name, all_set || bit.get(BIT_VALUE).is_some()))
    })
}
