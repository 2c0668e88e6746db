//! A Linux bridge's settings, ports and VLANs.

use std::{io, time::Duration};

use netlink_packet_route::link::{
    BridgeBooleanOptionFlags, BridgePortState, InfoBridge, InfoBridgePort, VlanProtocol,
};

use crate::{
    Netlink,
    attributes::{Attributes, Untyped},
    errno,
};

// netlink-packet-route lacks the VLAN database, which alone has each VLAN's spanning tree state.
// These are from linux/if_bridge.h.
const BR_STATE_FORWARDING: u8 = 3;
const RTM_GETVLAN: u16 = 114;
const BRIDGE_VLANDB_ENTRY: u16 = 1;
const ENTRY_INFO: u16 = 1;
const ENTRY_RANGE: u16 = 2;
const ENTRY_STATE: u16 = 3;
const VLAN_INFO_PVID: u16 = 1 << 1;
const VLAN_INFO_UNTAGGED: u16 = 1 << 2;

/// What decides how a bridge forwards.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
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
    /// The link-local groups that it floods.
    pub group_fwd_mask: u16,
    /// Whether it runs multiple spanning trees.
    pub mst: bool,
}

impl Bridge {
    pub(crate) fn parse(data: Attributes, promiscuous: bool) -> Self {
        let mut bridge = Self { promiscuous, dot1q: true, ..Self::default() };
        let (mut ageing_time, mut forward_delay, mut changing) = (0, 0, false);
        data.decode().for_each(|attribute| match attribute {
            InfoBridge::AgeingTime(time) => ageing_time = time,
            InfoBridge::ForwardDelay(time) => forward_delay = time,
            InfoBridge::TopologyChange(flag) => changing = flag != 0,
            InfoBridge::VlanFiltering(on) => bridge.vlan_filtering = on,
            InfoBridge::VlanProtocol(it) => bridge.dot1q = it == VlanProtocol::Ieee8021Q,
            InfoBridge::NfCallIpTables(on) => bridge.calls_netfilter[0] = on,
            InfoBridge::NfCallIp6Tables(on) => bridge.calls_netfilter[1] = on,
            InfoBridge::NfCallArpTables(on) => bridge.calls_netfilter[2] = on,
            InfoBridge::GroupFwdMask(mask) => bridge.group_fwd_mask = mask,
            InfoBridge::FdbMaxLearned(limit) => bridge.limits_learning = limit != 0,
            InfoBridge::MultiBoolOpt(options) => {
                bridge.mst = options.value.contains(BridgeBooleanOptionFlags::MstEnable);
            }
            _ => {}
        });
        let hundredths = if changing { forward_delay } else { ageing_time };
        Self { hold_time: Duration::from_millis(u64::from(hundredths) * 10), ..bridge }
    }
}

/// An interface's part in a bridge.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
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
    /// Whether another port takes its frames while it has no carrier.
    pub has_backup: bool,
}

impl BridgePort {
    pub(crate) fn parse(data: Attributes) -> Self {
        let mut port = Self::default();
        data.decode().for_each(|attribute| match attribute {
            InfoBridgePort::State(state) => port.forwarding = state == BridgePortState::Forwarding,
            InfoBridgePort::Learning(on) => port.learning = on,
            InfoBridgePort::UnicastFlood(on) => port.flood = on,
            InfoBridgePort::Isolated(on) => port.isolated = on,
            InfoBridgePort::Locked(on) => port.locked = on,
            InfoBridgePort::VlanTunnel(on) => port.vlan_tunnel = on,
            InfoBridgePort::BackupPort(index) => port.has_backup = index != 0,
            _ => {}
        });
        port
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
    /// The VLANs of one port of a bridge; none if it is not one, or has gone.
    pub fn port_vlans(&mut self, index: u32) -> io::Result<Vec<BridgeVlans>> {
        // `struct br_vlan_msg`.
        let header = [[libc::AF_BRIDGE as u8, 0, 0, 0], index.to_ne_bytes()].concat();
        let mut runs = Vec::new();
        let listed = self.socket.dump(Untyped(RTM_GETVLAN, header), |payload| {
            if let Some((&[_, _, _, _, index @ ..], rest)) = payload.split_first_chunk::<8>() {
                let entries = Attributes(rest).all(BRIDGE_VLANDB_ENTRY).map(Attributes);
                runs.extend(entries.filter_map(|entry| run(u32::from_ne_bytes(index), entry)));
            }
        });
        match listed {
            Err(error) if !matches!(errno(&error), Some(libc::ENODEV | libc::EINVAL)) => Err(error),
            _ => Ok(runs),
        }
    }
}

fn run(index: u32, entry: Attributes) -> Option<BridgeVlans> {
    let half = |bytes: &[u8]| bytes.first_chunk().copied().map(u16::from_ne_bytes);
    let info = entry.get(ENTRY_INFO)?;
    let (flags, first) = (half(info)?, half(info.get(2..)?)?);
    Some(BridgeVlans {
        index,
        ends: [first, entry.get(ENTRY_RANGE).and_then(half).unwrap_or(first)],
        pvid: flags & VLAN_INFO_PVID != 0,
        untagged: flags & VLAN_INFO_UNTAGGED != 0,
        forwarding: entry.get(ENTRY_STATE).is_none_or(|state| state == [BR_STATE_FORWARDING]),
    })
}
