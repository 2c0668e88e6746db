//! What is observed of an interface and its host.

use std::{
    fs, io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket},
    path::Path,
};

use anyhow::{Context, Result};
use rustix::net::sockopt;
use xorfib_datapath::{Occupants, shim};
use xorfib_net::{Chain, Ethtool, Link, Netlink, Nftables, Tunnel, Upper, XdpFeatures};
use xorfib_protocol::Hook;

const STRIP_TAGS: [&str; 2] = ["rx-vlan-hw-parse", "rx-vlan-stag-hw-parse"];
/// The kernel's own, for namespaces that do not show the setting.
const DEFAULT_BACKLOG: usize = 1000;
/// The families and numbers of the nftables hooks on a link.
const INGRESS: &[(i32, u32)] = &[(libc::NFPROTO_NETDEV, 0), (libc::NFPROTO_INET, 5)];
const EGRESS: &[(i32, u32)] = &[(libc::NFPROTO_NETDEV, 1)];

/// All that decides what a port on an interface may do.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Facts {
    pub link: Link,
    /// The name of a NIC's driver.
    pub driver: Option<String>,
    /// `None` before Linux 6.3, which does not tell.
    pub xdp: Option<XdpFeatures>,
    /// A NIC's transmit queues, if its driver tells.
    pub queues: Option<u32>,
    /// Whether it takes VLAN tags out of frames, and cannot be made not to.
    pub always_strips_tags: bool,
    pub wifi_station: bool,
    pub uppers: Vec<Upper>,
    pub occupants: Occupants,
    /// An nftables chain on its ingress, and one on its egress.
    pub ingress_chain: Option<String>,
    pub egress_chain: Option<String>,
    /// For a tunnel, the largest MTU that its underlay has room for, if that can be told.
    pub tunnel_mtu: Option<u32>,
    /// One more than the highest number of a CPU that is online.
    pub cpus: u32,
    /// Whether every bridge shows its frames to iptables.
    pub bridge_netfilter: bool,
    /// Whether its shim has the table that keeps connection tracking away.
    pub has_notrack: bool,
}

/// The facts that change with no event. They are cheap to read.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Glance {
    programs: [Vec<u32>; 2],
    xdp: Option<XdpFeatures>,
    xdp_program: Option<u32>,
    queues: Option<u32>,
    tunnel_mtu: Option<u32>,
    chains: [Option<String>; 2],
    bridge_netfilter: bool,
    has_notrack: bool,
    uppers: Vec<Upper>,
}

/// Reads [`Facts`] in the namespace of the thread that uses it.
pub struct Observer {
    netlink: Netlink,
    ethtool: Ethtool,
    nftables: Nftables,
    chains: Vec<Chain>,
    bridge_netfilter: bool,
    uppers: Vec<Upper>,
}

impl Observer {
    pub fn open() -> Result<Self> {
        let mut observer = Self {
            netlink: Netlink::open().context("cannot open a netlink socket")?,
            ethtool: Ethtool::open().context("cannot open an ethtool socket")?,
            nftables: Nftables::default(),
            chains: Vec::new(),
            bridge_netfilter: false,
            uppers: Vec::new(),
        };
        observer.find_uppers()?;
        Ok(observer)
    }

    /// Searches every namespace, which takes too long to do for each link. A link has an event
    /// whenever a device is stacked on it or taken off.
    pub fn find_uppers(&mut self) -> Result<()> {
        self.uppers = self.netlink.uppers().context("cannot list the stacked devices")?;
        Ok(())
    }

    /// Reads the nftables chains, and whether bridges call netfilter. Without privileges, as
    /// `doctor` may be, or while the chains keep changing, the last that were read count.
    pub fn read_firewall(&mut self) {
        if let Ok(chains) = self.nftables.chains() {
            let on_links = |chain: &Chain| !chain.devices.is_empty() || !chain.prefixes.is_empty();
            let matter = |chain: &&Chain| on_links(chain) || chain.name.starts_with(shim::PREFIX);
            self.chains = chains.iter().filter(matter).cloned().collect();
        }
        let calls = |family| number(&format!("/proc/sys/net/bridge/bridge-nf-call-{family}tables"));
        self.bridge_netfilter = ["ip", "ip6"].map(calls).contains(&Some(1));
    }

    /// `own_link` is the ID of the caller's tcx link on the interface.
    pub fn facts(&mut self, link: &Link, own_link: Option<u32>) -> Result<Facts> {
        self.read_firewall();
        let index = link.index;
        let occupants = Occupants::of(&mut self.netlink, link, own_link);
        let mut facts = Facts {
            link: link.clone(),
            xdp: self.ethtool.xdp_features(index).context("cannot read its XDP features")?,
            uppers: self.uppers_of(link),
            occupants: occupants.context("cannot list its filters")?,
            ingress_chain: self.chain_on(link, INGRESS),
            egress_chain: self.chain_on(link, EGRESS),
            tunnel_mtu: link.tunnel.and_then(|tunnel| self.tunnel_mtu(tunnel)),
            bridge_netfilter: self.bridge_netfilter,
            has_notrack: self.has_notrack(link),
            ..Facts::default()
        };
        if link.is_physical() {
            let offloads = self.ethtool.features(index).context("cannot read its offloads")?;
            let mut stripping = STRIP_TAGS.iter().filter_map(|&name| offloads.get(name));
            facts.always_strips_tags = stripping.any(|it| it.active && !it.changeable);
            facts.cpus = cpus().unwrap_or(u32::MAX);
            facts.driver = link.device.as_ref().and_then(|(bus, device)| driver(bus, device));
            facts.queues = self.ethtool.transmit_queues(index).unwrap_or(None);
            facts.wifi_station = self.ethtool.is_wifi_station(index).context("nl80211")?;
        }
        Ok(facts)
    }

    /// `link` may be old.
    pub fn glance(&mut self, link: &Link, hook: Hook) -> io::Result<Glance> {
        let mut glance = Glance {
            programs: Occupants::tcx_links(link.index)?,
            tunnel_mtu: link.tunnel.and_then(|tunnel| self.tunnel_mtu(tunnel)),
            chains: [INGRESS, EGRESS].map(|hooks| self.chain_on(link, hooks)),
            uppers: self.uppers_of(link),
            bridge_netfilter: self.bridge_netfilter && shim::is_behind(link),
            has_notrack: self.has_notrack(link),
            ..Glance::default()
        };
        let xdp = hook == Hook::Xdp || hook == Hook::Auto && link.is_physical();
        if xdp {
            glance.xdp = self.ethtool.xdp_features(link.index)?;
        }
        if xdp && link.is_physical() {
            glance.xdp_program = self.netlink.link(link.index)?.and_then(|it| it.xdp_program);
            glance.queues = self.ethtool.transmit_queues(link.index).unwrap_or(None);
        }
        Ok(glance)
    }

    fn uppers_of(&self, link: &Link) -> Vec<Upper> {
        self.uppers.iter().filter(|upper| upper.lower == link.index).cloned().collect()
    }

    fn has_notrack(&self, link: &Link) -> bool {
        let table = shim::name(link.index);
        self.chains.iter().any(|chain| chain.name.split(' ').next() == Some(&table))
    }

    fn chain_on(&self, link: &Link, hooks: &[(i32, u32)]) -> Option<String> {
        let mut chains = self.chains.iter().filter(|it| hooks.contains(&(it.family, it.hook)));
        let is_on =
            |it: &&Chain| [&link.name].into_iter().chain(&link.altnames).any(|name| it.is_on(name));
        chains.find(is_on).map(|chain| chain.name.clone())
    }

    fn tunnel_mtu(&mut self, tunnel: Tunnel) -> Option<u32> {
        // An IP header, UDP's, the tunnel's own and the frame's.
        let overhead = if tunnel.remote.is_some_and(|it| it.is_ipv4()) { 20 } else { 40 } + 30;
        let underlay = tunnel.underlay.and_then(|index| self.netlink.link(index).ok()?);
        let limits = [underlay.map(|link| link.mtu), tunnel.remote.and_then(path_mtu)];
        Some(limits.into_iter().flatten().min()?.saturating_sub(overhead))
    }
}

/// Connecting a datagram socket only looks the route up.
fn path_mtu(to: IpAddr) -> Option<u32> {
    let any =
        if to.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { IpAddr::V6(Ipv6Addr::UNSPECIFIED) };
    let socket = UdpSocket::bind((any, 0)).ok()?;
    socket.connect((to, 1)).ok()?;
    if to.is_ipv4() { sockopt::ip_mtu(&socket) } else { sockopt::ipv6_mtu(&socket) }.ok()
}

/// Unlike `/sys/class/net`, this part of sysfs is the same in every network namespace.
fn driver(bus: &str, device: &str) -> Option<String> {
    let link = Path::new("/sys/bus").join(bus).join("devices").join(device).join("driver");
    Some(fs::read_link(link).ok()?.file_name()?.to_str()?.to_owned())
}

fn cpus() -> Option<u32> {
    let online = fs::read_to_string("/sys/devices/system/cpu/online").ok()?;
    Some(online.trim().rsplit([',', '-']).next()?.parse::<u32>().ok()? + 1)
}

/// `net.core.netdev_max_backlog`: how many frames veths may hand to a CPU at once.
pub fn backlog() -> usize {
    number("/proc/sys/net/core/netdev_max_backlog").unwrap_or(DEFAULT_BACKLOG)
}

fn number(path: &str) -> Option<usize> {
    fs::read_to_string(path).ok()?.trim().parse().ok()
}
