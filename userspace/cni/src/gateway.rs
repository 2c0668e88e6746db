//! The host as the containers' router. What is set up here is shared, and outlasts them.

use std::io::{self, ErrorKind};

use anyhow::{Context, Result, ensure};
use ipnet::IpNet;
use xorfib_net::{Link, Veth};
use xorfib_protocol::{Hook, NewPort, PortChange, VlanSpan};

use crate::{
    agent::Agent, attachment::port_name, namespace::Namespace, result::Ip, settings::Settings,
};

pub struct Gateway {
    name: String,
    /// The VLAN, if the host interface is not in it and the gateway is a veth pair of its own.
    vlan: Option<u16>,
    addresses: Vec<IpNet>,
}

impl Gateway {
    pub fn new(host_interface: &str, settings: &Settings, ips: &[Ip]) -> Self {
        let vlan = settings.vlan.filter(|&id| id != 1);
        let suffix = vlan.map(|id| format!(".{id}")).unwrap_or_default();
        let stem = &host_interface[..host_interface.floor_char_boundary(15 - suffix.len())];
        let address = |ip: &Ip| IpNet::new(ip.gateway?, ip.address.prefix_len()).ok();
        let addresses = ips.iter().filter_map(address).collect();
        Self { name: format!("{stem}{suffix}"), vlan, addresses }
    }

    /// Refuses, before anything is changed, to take the place of another address.
    pub fn check_room(&self, host: &mut Namespace, settings: &Settings) -> Result<()> {
        let Some(link) = host.netlink.link_by_name(&self.name)? else { return Ok(()) };
        for present in addresses(host, &link)? {
            ensure!(
                settings.force_address || !self.overlaps(present),
                "{} has {present}, which is not this network's gateway; \
                 remove it, or set \"forceAddress\"",
                self.name
            );
        }
        Ok(())
    }

    /// Other runs of the plugin may be doing the same.
    pub fn set_up(&self, host: &mut Namespace, agent: &Agent, settings: &Settings) -> Result<Link> {
        if let Some(vlan) = self.vlan {
            self.join_vlan(host, agent, vlan)?;
        }
        let (name, link) = (&self.name, host.link(&self.name)?);
        let present = addresses(host, &link)?;
        // A VLAN's gateway has the smallest MTU of its networks. The agent sees to the host's own.
        let mtu = self.vlan.and(settings.mtu);
        if let Some(mtu) = mtu.filter(|&mtu| mtu < link.mtu || present.is_empty()) {
            host.netlink.set_mtu(link.index, mtu)?;
        }
        for &old in present.iter().filter(|&&old| settings.force_address && self.replaces(old)) {
            unless(ErrorKind::AddrNotAvailable, host.netlink.delete_ip(link.index, old))?;
        }
        // Or any container could become the host's router.
        host.set(&format!("ipv6/conf/{name}/accept_ra"), "0")?;
        for &address in &self.addresses {
            if address.addr().is_ipv4() {
                host.set("ipv4/ip_forward", "1")?;
            } else {
                host.set(&format!("ipv6/conf/{name}/disable_ipv6"), "0")?;
                // The link-local address, from which it solicits neighbours, is then of use at once.
                host.set(&format!("ipv6/conf/{name}/accept_dad"), "0")?;
                host.set("ipv6/conf/all/forwarding", "1")?;
            }
            unless(ErrorKind::AlreadyExists, host.netlink.add_ip(link.index, address, false))
                .with_context(|| format!("cannot give {name} the address {address}"))?;
        }
        if !link.up {
            host.netlink.set_up(link.index, true)?;
        }
        host.await_carrier(name)
    }

    pub fn check(&self, host: &mut Namespace) -> Result<()> {
        let link = host.link(&self.name)?;
        ensure!(link.carrier, "the gateway {} is down", self.name);
        let present = addresses(host, &link)?;
        for address in &self.addresses {
            ensure!(present.contains(address), "the gateway {} has lost {address}", self.name);
        }
        Ok(())
    }

    fn join_vlan(&self, host: &mut Namespace, agent: &Agent, vlan: u16) -> Result<()> {
        let name = port_name(&self.name);
        let [own, far] = [&self.name, &name].map(|name| Veth { name, ..Veth::default() });
        unless(ErrorKind::AlreadyExists, host.netlink.add_veth_between(own, far))?;
        let port = host.link(&name).with_context(|| format!("{} is in the way", self.name))?;
        if !port.up {
            host.silence(&name);
            // The port's end never limits what the host's end may send or receive.
            host.netlink.set_mtu(port.index, 65_535)?;
            host.netlink.set_up(port.index, true)?;
        }
        agent.put_port(NewPort {
            name,
            hook: Some(Hook::Tc),
            settings: PortChange::default(),
            vlans: vec![VlanSpan { first: vlan, last: vlan, pvid: true, untagged: true }],
            mac: None,
        })
    }

    fn overlaps(&self, other: IpNet) -> bool {
        let overlap = |own: &IpNet| own.contains(&other) || other.contains(own);
        !self.addresses.contains(&other) && self.addresses.iter().any(overlap)
    }

    /// `forceAddress` is for a network that was renumbered, so its old IPv4 subnet goes too.
    fn replaces(&self, other: IpNet) -> bool {
        let is_ipv4 = |address: &IpNet| address.addr().is_ipv4();
        let are_both_ipv4 = is_ipv4(&other) && self.addresses.iter().any(is_ipv4);
        self.overlaps(other) || are_both_ipv4 && !self.addresses.contains(&other)
    }
}

fn addresses(host: &mut Namespace, link: &Link) -> Result<Vec<IpNet>> {
    Ok(host.netlink.ips(link.index)?.into_iter().map(|ip| ip.address).collect())
}

/// Takes one kind of error for success.
fn unless(harmless: ErrorKind, outcome: io::Result<()>) -> io::Result<()> {
    outcome.or_else(|error| if error.kind() == harmless { Ok(()) } else { Err(error) })
}
