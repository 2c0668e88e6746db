//! Reading and changing links.

use std::{
    collections::BTreeMap,
    io,
    net::IpAddr,
    os::fd::{AsRawFd, BorrowedFd},
};

use netlink_packet_core::{NLM_F_CREATE, NLM_F_EXCL};
use netlink_sys::protocols::NETLINK_ROUTE;
use xorfib_layout::Mac;

use crate::{
    Link,
    link::request,
    message::{Attributes, Body, field},
    socket::{Socket, absent_on},
};

/// `TC_H_MAKE(TC_H_CLSACT, TC_H_MIN_INGRESS)`, which names an ingress qdisc too.
const CLSACT_INGRESS: u32 = 0xffff_fff2;
const VETH_INFO_PEER: u16 = 1;
/// The size of `struct ifaddrmsg`.
const ADDRESS_HEADER: usize = 8;
/// The size of an alternative name, with its terminator.
const ALTIFNAMSIZ: usize = 128;

/// A connection to the kernel's routing netlink.
pub struct Netlink {
    pub(crate) socket: Socket,
}

/// One end of a new veth pair.
#[derive(Clone, Copy, Debug, Default)]
pub struct Veth<'a> {
    /// Its name.
    pub name: &'a str,
    /// Its address; by default a random one.
    pub mac: Option<Mac>,
    /// Its network namespace; by default the connection's.
    pub namespace: Option<BorrowedFd<'a>>,
}

impl Veth<'_> {
    fn describe(&self) -> Body {
        let mut body = request(0, 0, 0).text(libc::IFLA_IFNAME, self.name);
        if let Some(mac) = self.mac {
            body = body.bytes(libc::IFLA_ADDRESS, &mac.octets());
        }
        if let Some(namespace) = self.namespace {
            body = body.u32(libc::IFLA_NET_NS_FD, namespace.as_raw_fd() as u32);
        }
        body
    }
}

impl Netlink {
    /// Connects within the calling thread's network namespace.
    pub fn open() -> io::Result<Self> {
        Ok(Self { socket: Socket::open(NETLINK_ROUTE)? })
    }

    /// The link with this name or alternative name.
    pub fn link_by_name(&mut self, name: &str) -> io::Result<Option<Link>> {
        if name.is_empty() || name.len() >= ALTIFNAMSIZ || name.contains('\0') {
            return Ok(None);
        }
        // Either attribute finds either kind of name; they differ in the length that they allow.
        let short = name.len() < libc::IFNAMSIZ;
        let kind = if short { libc::IFLA_IFNAME } else { libc::IFLA_ALT_IFNAME };
        self.get(&request(0, 0, 0).text(kind, name))
    }

    /// The link with this index.
    pub fn link(&mut self, index: u32) -> io::Result<Option<Link>> {
        if index.cast_signed() <= 0 {
            return Ok(None);
        }
        self.get(&request(index, 0, 0))
    }

    /// Every link.
    pub fn links(&mut self) -> io::Result<Vec<Link>> {
        self.list(request(0, 0, 0))
    }

    /// The ports of a bridge or a bond.
    pub fn links_of_master(&mut self, master: u32) -> io::Result<Vec<Link>> {
        let mut links = self.list(request(0, 0, 0).u32(libc::IFLA_MASTER, master))?;
        links.retain(|link| link.master == Some(master));
        Ok(links)
    }

    /// The links of one kind, such as `vlan`.
    pub fn links_of_kind(&mut self, kind: &str) -> io::Result<Vec<Link>> {
        let info = Body::list().text(libc::IFLA_INFO_KIND, kind);
        let filter = request(0, 0, 0).nest(libc::IFLA_LINKINFO, info);
        // A kind whose module is not loaded filters nothing out.
        if !Socket::open(NETLINK_ROUTE)?.is_filtered(libc::RTM_GETLINK, &filter)? {
            return Ok(Vec::new());
        }
        self.list(filter)
    }

    /// Any link that comes or goes interrupts a dump, so on a busy host none is ever whole. An
    /// interrupted one can lack the link at the edge of a datagram, which the next then has.
    fn list(&mut self, filter: Body) -> io::Result<Vec<Link>> {
        // Given any mask, the kernel sizes the dump for its largest link (`rtnl_calcit`). This one
        // adds nothing to the messages.
        let mask = libc::RTEXT_FILTER_BRVLAN_COMPRESSED as u32;
        let body = filter.u32(libc::IFLA_EXT_MASK, mask);
        let mut merged = BTreeMap::new();
        for _ in 0..3 {
            let mut links = Vec::new();
            let take = |body: &[u8]| links.extend(Link::parse(body));
            if self.socket.each(libc::RTM_GETLINK, &body, take)? {
                return Ok(links);
            }
            merged.extend(links.into_iter().map(|link| (link.index, link)));
        }
        Ok(merged.into_values().collect())
    }

    /// Sets or clears the promiscuous flag, which outlives this process.
    pub fn set_promiscuous(&mut self, index: u32, on: bool) -> io::Result<()> {
        self.set_flag(index, libc::IFF_PROMISC as u32, on)
    }

    /// Brings a link up or down.
    pub fn set_up(&mut self, index: u32, up: bool) -> io::Result<()> {
        self.set_flag(index, libc::IFF_UP as u32, up)
    }

    /// Sets a link's MTU.
    pub fn set_mtu(&mut self, index: u32, mtu: u32) -> io::Result<()> {
        self.change(libc::RTM_SETLINK, &request(index, 0, 0).u32(libc::IFLA_MTU, mtu))
    }

    /// Makes a link a port of a bridge, or of none.
    pub fn set_master(&mut self, index: u32, master: Option<u32>) -> io::Result<()> {
        let body = request(index, 0, 0).u32(libc::IFLA_MASTER, master.unwrap_or(0));
        self.change(libc::RTM_SETLINK, &body)
    }

    /// Creates a veth pair, down, in this namespace. `mac` is the address of `name`.
    pub fn add_veth(&mut self, name: &str, peer_name: &str, mac: Option<Mac>) -> io::Result<()> {
        let peer = Veth { name: peer_name, ..Veth::default() };
        self.add_veth_between(Veth { name, mac, namespace: None }, peer)
    }

    /// Creates a veth pair, down, whose ends may be in different namespaces.
    pub fn add_veth_between(&mut self, end: Veth, peer: Veth) -> io::Result<()> {
        let data = Body::list().bytes(VETH_INFO_PEER, peer.describe().as_bytes());
        let info = Body::list().text(libc::IFLA_INFO_KIND, "veth").nest(libc::IFLA_INFO_DATA, data);
        self.create(libc::RTM_NEWLINK, &end.describe().nest(libc::IFLA_LINKINFO, info))
    }

    /// Creates a Linux bridge, down, with the kernel's defaults.
    pub fn add_bridge(&mut self, name: &str) -> io::Result<()> {
        let info = Body::list().text(libc::IFLA_INFO_KIND, "bridge");
        let body = request(0, 0, 0).text(libc::IFLA_IFNAME, name).nest(libc::IFLA_LINKINFO, info);
        self.create(libc::RTM_NEWLINK, &body)
    }

    /// Deletes a link, and with a veth its peer.
    pub fn delete_link(&mut self, index: u32) -> io::Result<()> {
        self.change(libc::RTM_DELLINK, &request(index, 0, 0))
    }

    /// Gives a link an address that is usable at once, with no duplicate address detection.
    pub fn add_address(&mut self, index: u32, address: IpAddr, prefix: u8) -> io::Result<()> {
        let (family, octets) = match address {
            IpAddr::V4(address) => (libc::AF_INET, address.octets().to_vec()),
            IpAddr::V6(address) => (libc::AF_INET6, address.octets().to_vec()),
        };
        let header = [[family as u8, prefix, libc::IFA_F_NODAD as u8, 0], index.to_ne_bytes()];
        let body = Body::new(header.as_flattened()).bytes(libc::IFA_LOCAL, &octets);
        self.create(libc::RTM_NEWADDR, &body)
    }

    /// A link's IP addresses, but for those of link scope, which IPv6 gives every link.
    pub fn addresses(&mut self, index: u32) -> io::Result<Vec<IpAddr>> {
        let header = Body::new([[0; 4], index.to_ne_bytes()].as_flattened());
        let mut bodies = Vec::new();
        // Only a strictly checked request is filtered. Any link's change marks it interrupted.
        self.socket.raw.set_netlink_get_strict_chk(true)?;
        let listed = self.socket.each(libc::RTM_GETADDR, &header, |it| bodies.push(it.to_vec()));
        self.socket.raw.set_netlink_get_strict_chk(false)?;
        absent_on(libc::ENODEV, listed)?;
        let address = |body: &Vec<u8>| {
            if field(body, 4)? != index.to_ne_bytes() || body[3] == libc::RT_SCOPE_LINK {
                return None;
            }
            // With a peer, `IFA_ADDRESS` is the peer's.
            let attributes = Attributes::after(ADDRESS_HEADER, body);
            let octets =
                attributes.bytes(libc::IFA_LOCAL).or(attributes.bytes(libc::IFA_ADDRESS))?;
            field::<16>(octets, 0).map(IpAddr::from).or(field::<4>(octets, 0).map(IpAddr::from))
        };
        Ok(bodies.iter().filter_map(address).collect())
    }

    /// The priority of each tc filter on a link's ingress.
    pub fn ingress_filters(&mut self, index: u32) -> io::Result<Vec<u16>> {
        // `struct tcmsg`, whose last field has the priority in its upper half.
        let header = [0, index, 0, CLSACT_INGRESS, 0].map(u32::to_ne_bytes);
        let bodies = self.socket.dump(libc::RTM_GETTFILTER, &Body::new(header.as_flattened()))?;
        let priority = |body: &Vec<u8>| Some((u32::from_ne_bytes(field(body, 16)?) >> 16) as u16);
        Ok(bodies.iter().filter_map(priority).collect())
    }

    fn get(&mut self, body: &Body) -> io::Result<Option<Link>> {
        let reply = absent_on(libc::ENODEV, self.socket.request(libc::RTM_GETLINK, 0, body))?;
        Ok(reply.and_then(|body| Link::parse(&body)))
    }

    fn set_flag(&mut self, index: u32, flag: u32, on: bool) -> io::Result<()> {
        self.change(libc::RTM_SETLINK, &request(index, if on { flag } else { 0 }, flag))
    }

    fn change(&mut self, kind: u16, body: &Body) -> io::Result<()> {
        self.socket.request(kind, 0, body).map(drop)
    }

    fn create(&mut self, kind: u16, body: &Body) -> io::Result<()> {
        self.socket.request(kind, NLM_F_CREATE | NLM_F_EXCL, body).map(drop)
    }
}
