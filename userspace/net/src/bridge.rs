//! A Linux bridge's settings, ports and VLANs. The numbers are those of `linux/if_link.h` and
//! `linux/if_bridge.h`.

use std::{io, time::Duration};

use crate::{
    Netlink,
    message::{Attributes, Body, field},
};

const IFLA_BR_FORWARD_DELAY: u16 = 1;
const IFLA_BR_AGEING_TIME: u16 = 4;
const IFLA_BR_VLAN_FILTERING: u16 = 7;
const IFLA_BR_VLAN_PROTOCOL: u16 = 8;
const IFLA_BR_TOPOLOGY_CHANGE: u16 = 14;
const IFLA_BR_NF_CALL_IPTABLES: u16 = 36;
const IFLA_BR_FDB_MAX_LEARNED: u16 = 49;

const IFLA_BRPORT_STATE: u16 = 1;
const IFLA_BRPORT_LEARNING: u16 = 8;
const IFLA_BRPORT_UNICAST_FLOOD: u16 = 9;
const IFLA_BRPORT_VLAN_TUNNEL: u16 = 29;
const IFLA_BRPORT_ISOLATED: u16 = 33;
const IFLA_BRPORT_LOCKED: u16 = 39;
const BR_STATE_FORWARDING: u8 = 3;

const RTM_GETVLAN: u16 = 114;
const BRIDGE_VLANDB_ENTRY: u16 = 1;
const ENTRY_INFO: u16 = 1;
const ENTRY_RANGE: u16 = 2;
const ENTRY_STATE: u16 = 3;
const VLAN_INFO_PVID: u16 = 1 << 1;
const VLAN_INFO_UNTAGGED: u16 = 1 << 2;

/// What decides how a bridge forwards.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bridge {
    /// How long a learned entry now lasts, which is less while the spanning tree changes.
    pub hold_time: Duration,
    /// Whether it keeps VLANs apart.
    pub vlan_filtering: bool,
    /// Whether its tags are 802.1Q's, and not 802.1ad's.
    pub dot1q: bool,
    /// Its own `nf_call_iptables`, `nf_call_ip6tables` and `nf_call_arptables`.
    pub calls_netfilter: [bool; 3],
    /// Whether it has an `fdb_max_learned`.
    pub limits_learning: bool,
    /// Whether the host, or a capture, wants every frame that crosses it.
    pub promiscuous: bool,
}

impl Bridge {
    pub(crate) fn parse(link: Attributes, data: Attributes) -> Self {
        let time = if data.flag(IFLA_BR_TOPOLOGY_CHANGE) {
            IFLA_BR_FORWARD_DELAY
        } else {
            IFLA_BR_AGEING_TIME
        };
        Self {
            // In hundredths of a second.
            hold_time: Duration::from_millis(u64::from(data.u32(time).unwrap_or(0)) * 10),
            vlan_filtering: data.flag(IFLA_BR_VLAN_FILTERING),
            dot1q: data.bytes(IFLA_BR_VLAN_PROTOCOL).is_none_or(|protocol| protocol == [0x81, 0]),
            calls_netfilter: [0, 1, 2].map(|family| data.flag(IFLA_BR_NF_CALL_IPTABLES + family)),
            limits_learning: data.flag(IFLA_BR_FDB_MAX_LEARNED),
            promiscuous: link.flag(libc::IFLA_PROMISCUITY),
        }
    }
}

/// An interface's part in a bridge.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BridgePort {
    /// Whether the spanning tree lets it forward.
    pub forwarding: bool,
    /// Whether sources are learned on it.
    pub learning: bool,
    /// Whether it gets unknown unicast.
    pub flood: bool,
    /// Whether it is kept from other isolated ports.
    pub isolated: bool,
    /// Whether it admits only known sources.
    pub locked: bool,
    /// Whether its VLANs stand for tunnels.
    pub vlan_tunnel: bool,
}

impl BridgePort {
    pub(crate) fn parse(data: Attributes) -> Self {
        Self {
            forwarding: data.bytes(IFLA_BRPORT_STATE) == Some(&[BR_STATE_FORWARDING]),
            learning: data.flag(IFLA_BRPORT_LEARNING),
            flood: data.flag(IFLA_BRPORT_UNICAST_FLOOD),
            isolated: data.flag(IFLA_BRPORT_ISOLATED),
            locked: data.flag(IFLA_BRPORT_LOCKED),
            vlan_tunnel: data.flag(IFLA_BRPORT_VLAN_TUNNEL),
        }
    }
}

/// A run of VLANs that a bridge port is in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BridgeVlans {
    /// The port's interface.
    pub index: u32,
    /// The first and the last VLAN.
    pub ends: [u16; 2],
    /// Whether untagged frames belong to it.
    pub pvid: bool,
    /// Whether its frames leave untagged.
    pub untagged: bool,
    /// Whether its own spanning tree lets the port forward.
    pub forwarding: bool,
}

impl Netlink {
    /// The VLANs of every port of every bridge.
    pub fn bridge_vlans(&mut self) -> io::Result<Vec<BridgeVlans>> {
        self.port_vlans(0)
    }

    /// The VLANs of one port of a bridge; none if it is not one, or has gone.
    pub fn port_vlans(&mut self, index: u32) -> io::Result<Vec<BridgeVlans>> {
        // `struct br_vlan_msg`.
        let header = [[libc::AF_BRIDGE as u8, 0, 0, 0], index.to_ne_bytes()].concat();
        let bodies = match self.socket.dump(RTM_GETVLAN, &Body::new(&header)) {
            Err(error) if matches!(crate::errno(&error), Some(libc::ENODEV | libc::EINVAL)) => {
                Vec::new()
            }
            bodies => bodies?,
        };
        let runs = bodies.iter().flat_map(|body| {
            Attributes::after(header.len(), body).all(BRIDGE_VLANDB_ENTRY).filter_map(|entry| {
                let (entry, half) =
                    (Attributes(entry), |bytes, at| field(bytes, at).map(u16::from_ne_bytes));
                let info = entry.bytes(ENTRY_INFO)?;
                let (flags, first) = (half(info, 0)?, half(info, 2)?);
                Some(BridgeVlans {
                    index: u32::from_ne_bytes(field(body, 4)?),
                    ends: [
                        first,
                        entry.bytes(ENTRY_RANGE).and_then(|last| half(last, 0)).unwrap_or(first),
                    ],
                    pvid: flags & VLAN_INFO_PVID != 0,
                    untagged: flags & VLAN_INFO_UNTAGGED != 0,
                    forwarding: entry
                        .bytes(ENTRY_STATE)
                        .is_none_or(|state| state == [BR_STATE_FORWARDING]),
                })
            })
        });
        Ok(runs.collect())
    }
}
