//! IP addresses with their prefixes, and routes.

use std::{io, net::IpAddr};

use ipnet::IpNet;
use netlink_packet_core::{NLM_F_APPEND, NLM_F_CREATE};
use netlink_packet_route::{
    AddressFamily, RouteNetlinkMessage as Request,
    address::{AddressAttribute, AddressHeader, AddressHeaderFlags, AddressMessage, AddressScope},
    route::{
        RouteAttribute, RouteHeader, RouteMessage, RouteMetric, RouteProtocol, RouteScope,
        RouteType,
    },
};

use crate::{Netlink, attributes::Attributes, socket::absent_on};

/// One of a link's addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ip {
    /// With the length of its subnet's prefix.
    pub address: IpNet,
    /// How far duplicate address detection has come.
    pub state: IpState,
}

/// The outcome of IPv6's duplicate address detection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IpState {
    /// It is unique, or was not tested.
    Usable,
    /// The test still runs.
    Tentative,
    /// Another host has it.
    Duplicate,
}

/// A unicast route. What is `None` is left to the kernel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Route {
    /// A subnet.
    pub destination: IpNet,
    /// The next hop.
    pub gateway: Option<IpAddr>,
    /// The index of the link that it leaves by.
    pub link: u32,
    /// Its metric.
    pub priority: Option<u32>,
    /// Its routing table.
    pub table: Option<u32>,
    /// The path's MTU.
    pub mtu: Option<u32>,
    /// The segment size that TCP advertises.
    pub advmss: Option<u32>,
    /// An `RT_SCOPE_` number.
    pub scope: Option<u8>,
}

impl Netlink {
    /// Gives a link an address that is usable at once, with no duplicate address detection.
    pub fn add_address(&mut self, index: u32, address: IpAddr, prefix: u8) -> io::Result<()> {
        self.add_ip(index, IpNet::new(address, prefix).map_err(io::Error::other)?, false)
    }

    /// [`ips`](Self::ips), without their prefixes and states.
    pub fn addresses(&mut self, index: u32) -> io::Result<Vec<IpAddr>> {
        Ok(self.ips(index)?.iter().map(|ip| ip.address.addr()).collect())
    }

    /// Gives a link an address. Unless it `detects_duplicates`, that is usable at once.
    pub fn add_ip(&mut self, index: u32, ip: IpNet, detects_duplicates: bool) -> io::Result<()> {
        let mut message = address_message(index, ip);
        message.header.flags.set(AddressHeaderFlags::Nodad, !detects_duplicates);
        if let IpNet::V4(ip) = ip
            && ip.prefix_len() < 31
        {
            message.attributes.push(AddressAttribute::Broadcast(ip.broadcast()));
        }
        self.create(Request::NewAddress(message))
    }

    /// Takes an address from a link.
    pub fn delete_ip(&mut self, index: u32, ip: IpNet) -> io::Result<()> {
        self.change(Request::DelAddress(address_message(index, ip)))
    }

    /// A link's addresses, but for those of link scope, which IPv6 gives every link.
    pub fn ips(&mut self, index: u32) -> io::Result<Vec<Ip>> {
        let (mut message, mut ips) = (AddressMessage::default(), Vec::new());
        message.header.index = index;
        // Only a strictly checked request is filtered. Any link's change marks it interrupted.
        self.socket.raw.set_netlink_get_strict_chk(true)?;
        let listed = self.socket.dump(Request::GetAddress(message), |payload| {
            ips.extend(own_ip(payload, index));
        });
        self.socket.raw.set_netlink_get_strict_chk(false)?;
        absent_on(libc::ENODEV, listed).map(|_| ips)
    }

    /// Adds a route behind any others to its destination, unless it is there already.
    pub fn add_route(&mut self, route: &Route) -> io::Result<()> {
        let direct = if route.gateway.is_some() { RouteScope::Universe } else { RouteScope::Link };
        let mut message = RouteMessage::default();
        message.header = RouteHeader {
            address_family: family(route.destination),
            destination_prefix_length: route.destination.prefix_len(),
            table: RouteHeader::RT_TABLE_MAIN,
            protocol: RouteProtocol::Boot,
            scope: route.scope.map_or(direct, RouteScope::from),
            kind: RouteType::Unicast,
            ..RouteHeader::default()
        };
        let metrics = [route.mtu.map(RouteMetric::Mtu), route.advmss.map(RouteMetric::Advmss)];
        let metrics: Vec<_> = metrics.into_iter().flatten().collect();
        let next_hop = |gateway: IpAddr| match gateway.is_ipv4() == is_ipv4(route.destination) {
            true => RouteAttribute::Gateway(gateway.into()),
            false => RouteAttribute::Via(gateway.into()),
        };
        let attributes = [
            Some(RouteAttribute::Destination(route.destination.addr().into())),
            Some(RouteAttribute::Oif(route.link)),
            route.gateway.map(next_hop),
            route.priority.map(RouteAttribute::Priority),
            route.table.map(RouteAttribute::Table),
            (!metrics.is_empty()).then_some(RouteAttribute::Metrics(metrics)),
        ];
        message.attributes.extend(attributes.into_iter().flatten());
        let added = self.socket.request(NLM_F_CREATE | NLM_F_APPEND, Request::NewRoute(message));
        absent_on(libc::EEXIST, added).map(drop)
    }

    /// The destination of every IP route, in any table.
    pub fn route_destinations(&mut self) -> io::Result<Vec<IpNet>> {
        let mut destinations = Vec::new();
        self.socket.dump(Request::GetRoute(RouteMessage::default()), |payload| {
            destinations.extend(destination(payload));
        })?;
        Ok(destinations)
    }
}

fn is_ipv4(ip: IpNet) -> bool {
    ip.addr().is_ipv4()
}

fn family(ip: IpNet) -> AddressFamily {
    if is_ipv4(ip) { AddressFamily::Inet } else { AddressFamily::Inet6 }
}

fn address_message(index: u32, ip: IpNet) -> AddressMessage {
    let mut message = AddressMessage::default();
    message.header.family = family(ip);
    (message.header.prefix_len, message.header.index) = (ip.prefix_len(), index);
    message.attributes.push(AddressAttribute::Local(ip.addr()));
    message
}

fn own_ip(payload: &[u8], index: u32) -> Option<Ip> {
    let header = AddressHeader::parse(payload).ok()?;
    let mut own = None;
    for attribute in Attributes::after(&header, payload).decode() {
        match attribute {
            AddressAttribute::Local(address) => own = Some(address),
            // Where there are both, this is the peer's.
            AddressAttribute::Address(address) => own = own.or(Some(address)),
            _ => {}
        }
    }
    let own = own.filter(|_| header.index == index && header.scope != AddressScope::Link)?;
    let state = match header.flags {
        flags if flags.contains(AddressHeaderFlags::Dadfailed) => IpState::Duplicate,
        flags if flags.contains(AddressHeaderFlags::Tentative) => IpState::Tentative,
        _ => IpState::Usable,
    };
    Some(Ip { address: IpNet::new(own, header.prefix_len).ok()?, state })
}

fn destination(payload: &[u8]) -> Option<IpNet> {
    let header = RouteHeader::parse(payload).ok()?;
    // A default route has none.
    let octets = Attributes::after(&header, payload).get(libc::RTA_DST);
    let address = match header.address_family {
        AddressFamily::Inet => IpAddr::from(<[u8; 4]>::try_from(octets.unwrap_or(&[0; 4])).ok()?),
        AddressFamily::Inet6 => {
            IpAddr::from(<[u8; 16]>::try_from(octets.unwrap_or(&[0; 16])).ok()?)
        }
        _ => return None,
    };
    IpNet::new(address, header.destination_prefix_length).ok()
}
