//! A host: one interface in a namespace.

use std::{
    io,
    net::{IpAddr, Ipv4Addr, UdpSocket},
    os::fd::AsFd,
    time::Duration,
};

use anyhow::{Context, Result};
use etherparse::{IcmpEchoHeader, Icmpv4Header, Icmpv4Type, SlicedPacket, TransportSlice};
use nix::sys::socket::{AddressFamily, SockFlag, SockProtocol, SockType, socket};
use xorfib_layout::Mac;
use xorfib_net::{Ethtool, Link, Veth};

use crate::{Namespace, wait_for};

/// How a host's end of its veth is set up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Offloads {
    /// As the kernel creates it, and as containers have it.
    Default,
    /// As native XDP on the other end needs it: `gro on tx off txvlan off`.
    ForXdp,
}

const FOR_XDP: [(&str, bool); 5] = [
    ("rx-gro", true),
    ("tx-checksum-ip-generic", false),
    ("tx-checksum-sctp", false),
    ("tx-vlan-hw-insert", false),
    ("tx-vlan-stag-hw-insert", false),
];

/// The name of the switch port that leads to host `number`.
pub fn port_name(number: usize) -> String {
    format!("p{number}")
}

/// The address of host `number`.
pub fn host_mac(number: usize) -> Mac {
    Mac::from_u64(0x0200_0000_0000 | number as u64)
}

/// An interface that frames are sent from and looked for at.
#[derive(Clone, Debug)]
pub struct Host {
    /// Where it is.
    pub namespace: Namespace,
    /// What it is called there.
    pub interface: String,
}

impl Host {
    /// Creates the veth that joins this host to its port, and waits until it carries frames.
    pub(crate) fn plug(&self, switch: &Namespace, number: usize, offloads: Offloads) -> Result<()> {
        let port = port_name(number);
        let own = Veth {
            name: &self.interface,
            mac: Some(host_mac(number)),
            namespace: Some(self.namespace.as_fd()),
        };
        let mut netlink = switch.netlink()?;
        netlink
            .add_veth_between(Veth { name: &port, ..Veth::default() }, own)
            .context("cannot create a veth pair")?;
        let index = self.link()?.index;
        if offloads == Offloads::ForXdp {
            self.namespace.run(|| Ethtool::open()?.set_features(index, &FOR_XDP))?;
        }
        self.namespace.netlink()?.set_up(index, true)?;
        netlink.set_up(switch.link(&port)?.index, true)?;
        switch.await_carrier(&port)?;
        self.namespace.await_carrier(&self.interface)
    }

    /// The present state of its interface.
    pub fn link(&self) -> Result<Link> {
        self.namespace.link(&self.interface)
    }

    /// Gives it an IP address, switching IPv6 on if need be.
    pub fn add_address(&self, address: IpAddr, prefix: u8) -> Result<()> {
        if address.is_ipv6() {
            let setting = format!("ipv6/conf/{}/disable_ipv6", self.interface);
            self.namespace.set_if_present(&setting, "0")?;
        }
        let added = self.namespace.netlink()?.add_address(self.link()?.index, address, prefix);
        added.with_context(|| format!("cannot give {} the address {address}", self.interface))
    }

    /// Sends echo requests to `peer` until it answers one.
    pub fn ping(&self, peer: Ipv4Addr) -> Result<()> {
        let (raw, flags) = (SockType::Raw, SockFlag::SOCK_CLOEXEC);
        let open = || socket(AddressFamily::Inet, raw, flags, SockProtocol::Icmp);
        let socket = UdpSocket::from(self.namespace.run(open)?);
        socket.connect((peer, 0))?;
        socket.set_read_timeout(Some(Duration::from_millis(200)))?;
        let echo = IcmpEchoHeader { id: 1, seq: 1 };
        let request = Icmpv4Header::with_checksum(Icmpv4Type::EchoRequest(echo), &[]).to_bytes();
        wait_for(&format!("{peer} to answer a ping"), || {
            let mut reply = [0; 128];
            socket.send(&request)?;
            let length = match socket.recv(&mut reply) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(None),
                other => other?,
            };
            Ok(match SlicedPacket::from_ip(&reply[..length])?.transport {
                Some(TransportSlice::Icmpv4(icmp)) => {
                    (icmp.icmp_type() == Icmpv4Type::EchoReply(echo)).then_some(())
                }
                _ => None,
            })
        })
    }
}
