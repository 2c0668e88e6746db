//! What `fiblab loop` varies: the traffic, the wiring, and what does the switching.

use clap::ValueEnum;
use serde::Serialize;

/// The VLAN of [`Case::Vlan`].
pub const VID: u16 = 10;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Case {
    /// Sources and destinations from the whole table alike, on one CPU
    Uniform,
    /// The same, but by Zipf's law
    Zipf,
    /// Each pair of ports on a CPU of its own
    TwoCpus,
    /// While 50,000 other addresses move each second
    Updates,
    /// Between trunk and access ports, so that every frame gains or loses a tag
    Vlan,
    /// Between NIC-like ports and containers' plain veths
    Container,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Peer {
    /// A real fibd, with 32-bit cells
    Xorfib,
    /// The same with 16-bit cells
    #[value(name = "xorfib-16")]
    #[serde(rename = "xorfib-16")]
    Xorfib16,
    /// xorfib's programs over a BPF hash map
    HashMap,
    /// The Linux bridge
    Bridge,
    /// Open vSwitch over AF_XDP, if it is installed
    Openvswitch,
    /// A program that joins the ports in pairs: the limit
    NoLookup,
}

/// Cases with the same wiring share a switch.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wiring {
    Plain,
    /// With two more hosts, between which addresses move.
    Movers,
    /// The odd hosts' ports are trunks.
    Vlan,
    /// The even hosts are containers.
    Container,
}

impl Case {
    pub fn wiring(self) -> Wiring {
        match self {
            Self::Uniform | Self::Zipf | Self::TwoCpus => Wiring::Plain,
            Self::Updates => Wiring::Movers,
            Self::Vlan => Wiring::Vlan,
            Self::Container => Wiring::Container,
        }
    }

    /// Updates are the agent's work, and Open vSwitch polls all its ports from one thread.
    pub fn suits(self, peer: Peer) -> bool {
        match self {
            Self::Updates => matches!(peer, Peer::Xorfib | Peer::Xorfib16),
            Self::TwoCpus => peer != Peer::Openvswitch,
            _ => true,
        }
    }
}

impl Wiring {
    /// Whether the host's veth stands for a NIC, with native XDP at both ends.
    pub fn is_nic(self, host: usize) -> bool {
        host <= xorfib_abi::bench::HOSTS as usize && (self != Self::Container || host % 2 == 1)
    }

    pub fn is_trunk(self, host: usize) -> bool {
        self == Self::Vlan && host % 2 == 1
    }

    /// The VLAN of the entries, or zero for none.
    pub fn vid(self) -> u16 {
        if self == Self::Vlan { VID } else { 0 }
    }
}

/// What the command line calls a case or a peer.
pub fn name(value: impl ValueEnum) -> String {
    value.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}
