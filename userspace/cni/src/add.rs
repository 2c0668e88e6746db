//! ADD: connecting a container.

use std::{os::fd::AsFd, thread};

use anyhow::{Context, Result, anyhow, ensure};
use serde_json::Value;
use xorfib_net::{IpState, Link, Veth};
use xorfib_protocol::{Hook, NewPort};

use crate::{
    attachment::{Attachment, variable},
    config::Network,
    gateway::Gateway,
    ipam::Ipam,
    keys::invalid,
    masquerade::Masquerade,
    namespace::Namespace,
    remove,
    result::{Interface, Outcome},
    settings::Settings,
};

struct Addition<'a> {
    network: &'a Network,
    settings: &'a Settings,
    attachment: &'a Attachment,
    host_interface: Option<String>,
    masquerade: Option<Masquerade>,
    host: Namespace,
    container: Namespace,
    /// The path of the container's namespace.
    sandbox: String,
}

pub fn add(network: &Network, settings: &Settings, attachment: &Attachment) -> Result<Value> {
    let mut addition = Addition::prepare(network, settings, attachment)?;
    // If this fails, an interface of either name is not this run's to remove.
    addition.create_veth()?;
    let error = match addition.connect() {
        Ok(outcome) => return Ok(outcome.to_json(network.version)),
        Err(error) => error,
    };
    if let Err(second) = remove::delete(network, attachment) {
        eprintln!("xorfib-cni: while undoing a failed ADD: {second:#}");
    }
    Err(error)
}

impl<'a> Addition<'a> {
    /// Makes every refusal that needs no change to be tried.
    fn prepare(
        network: &'a Network,
        settings: &'a Settings,
        attachment: &'a Attachment,
    ) -> Result<Self> {
        let sandbox = variable("CNI_NETNS")?;
        let mut container = Namespace::container(&sandbox)?;
        let ifname = &attachment.ifname;
        let is_taken = container.netlink.link_by_name(ifname)?.is_some();
        ensure!(!is_taken, "CNI_IFNAME {ifname} already exists in the container");
        if let Some(ipam) = &network.ipam {
            ipam.find()?;
            let why = "an interface that stays down takes no \"ipam\"";
            ensure!(!settings.stays_down, invalid("disableContainerInterface", why));
        }
        let masquerades = network.masquerades && network.ipam.is_some();
        Ok(Self {
            network,
            settings,
            attachment,
            masquerade: masquerades.then(Masquerade::find).transpose()?,
            host_interface: network.agent.describe(settings)?.host_interface,
            host: Namespace::host()?,
            container,
            sandbox,
        })
    }

    fn create_veth(&mut self) -> Result<()> {
        let (name, mac) = (self.attachment.port(), self.settings.mac);
        let namespace = Some(self.container.as_fd());
        let inner = Veth { name: &self.attachment.ifname, mac, namespace };
        let made =
            self.host.netlink.add_veth_between(Veth { name: &name, ..Veth::default() }, inner);
        made.with_context(|| format!("cannot create {name} for {}", self.attachment.label()))
    }

    fn connect(&mut self) -> Result<Outcome> {
        let (port, inner) = self.configure_veth()?;
        let (network, settings) = (self.network, self.settings);
        let request = NewPort {
            name: port.name.clone(),
            // Under XDP the container would have to give up its offloads, and the limit its queue.
            hook: Some(Hook::Tc),
            settings: settings.port,
            vlans: settings.vlans.clone(),
            mac: inner.mac.map(|mac| mac.to_u64()),
        };
        let attach = || network.agent.put_port(request);
        // Attaching waits for an RCU grace period, so the rest is done meanwhile if it can be.
        let (mut assigned, gateway) = if network.ipam.as_ref().is_some_and(Ipam::works_offline) {
            thread::scope(|scope| {
                let attaching = thread::Builder::new().spawn_scoped(scope, attach)?;
                let assigned = self.assign(&inner);
                attaching.join().map_err(|_| anyhow!("a thread panicked"))?.and(assigned)
            })?
        } else {
            attach().and_then(|()| self.assign(&inner))?
        };
        if !settings.stays_down {
            self.bring_up(&port, &inner, &assigned)?;
        }
        // Last, as it cannot be undone: by then another container may be using it.
        let router = match (gateway, &self.host_interface) {
            (Some(gateway), _) => Some(gateway.set_up(&mut self.host, &network.agent, settings)?),
            (None, Some(name)) => self.host.netlink.link_by_name(name)?,
            (None, None) => None,
        };
        if !settings.dns.is_empty() {
            assigned.dns = settings.dns.clone();
        }
        // The `firewall` plugin and podman take the first interface for the bridge.
        let on_host = router.iter().chain([&port]).map(|link| (link, ""));
        let interfaces = on_host.chain([(&inner, self.sandbox.as_str())]);
        let describe = |(link, sandbox)| Interface::new(link, sandbox, network.version);
        let mut outcome = settings.previous.clone().unwrap_or_default();
        outcome.extend(interfaces.map(describe), assigned);
        Ok(outcome)
    }

    /// Gives the switch's end and the container's. The container's stays down, and so silent.
    fn configure_veth(&mut self) -> Result<(Link, Link)> {
        let Self { host, container, settings, attachment, .. } = self;
        let (mut port, mut inner) =
            (host.link(&attachment.port())?, container.link(&attachment.ifname)?);
        host.netlink.set_alias(port.index, &attachment.label())?;
        host.silence(&port.name);
        // Each direction is shaped where it is sent. Frames that an ifb device gives back would
        // skip the switch.
        for (namespace, link, limit) in
            [(&mut *host, &mut port, settings.ingress), (container, &mut inner, settings.egress)]
        {
            if let Some(mtu) = settings.mtu {
                namespace.netlink.set_mtu(link.index, mtu)?;
                link.mtu = mtu;
            }
            if let Some(limit) = limit {
                namespace.netlink.set_rate_limit(link, limit).context("cannot limit bandwidth")?;
            }
        }
        host.netlink.set_up(port.index, true)?;
        Ok((port, inner))
    }

    /// Gets the container's addresses, and does all with them that sends no frame.
    fn assign(&mut self, inner: &Link) -> Result<(Outcome, Option<Gateway>)> {
        let (settings, mut gateway) = (self.settings, None);
        let Some(ipam) = &self.network.ipam else { return Ok(Default::default()) };
        let mut assigned = ipam.add()?;
        if let Some(masquerade) = &self.masquerade {
            let addresses: Vec<_> = assigned.ips.iter().map(|ip| ip.address).collect();
            masquerade.add(&self.attachment.label(), &addresses)?;
        }
        if let Some(name) = self.host_interface.as_ref().filter(|_| settings.is_gateway) {
            assigned.choose_gateways()?;
            let gateway = gateway.insert(Gateway::new(name, settings, &assigned.ips));
            gateway.check_room(&mut self.host, settings)?;
        }
        if settings.is_default_gateway {
            assigned.add_default_routes();
        }
        self.add_addresses(inner, &assigned)?;
        Ok((assigned, gateway))
    }

    fn add_addresses(&mut self, inner: &Link, assigned: &Outcome) -> Result<()> {
        let (container, name, index) = (&mut self.container, &inner.name, inner.index);
        let detects = self.settings.detects_duplicates;
        // The address may have been another container's a moment ago, so neighbours are told.
        // It works without these, where `/proc/sys` is read-only.
        let _ = container.set(&format!("ipv4/conf/{name}/arp_notify"), "1");
        let _ = container.set(&format!("ipv6/conf/{name}/ndisc_notify"), "1");
        let dad = if detects { "1" } else { "0" };
        let _ = container.set(&format!("ipv6/conf/{name}/accept_dad"), dad);
        if assigned.has_ipv6() {
            container.set("ipv6/conf/lo/disable_ipv6", "0")?;
            container.set(&format!("ipv6/conf/{name}/disable_ipv6"), "0")?;
            container.set(&format!("ipv6/conf/{name}/keep_addr_on_down"), "1")?;
        }
        for address in assigned.ips.iter().map(|ip| ip.address) {
            let added = container.netlink.add_ip(index, address, detects);
            added.with_context(|| format!("cannot give {name} the address {address}"))?;
        }
        Ok(())
    }

    fn bring_up(&mut self, port: &Link, inner: &Link, assigned: &Outcome) -> Result<()> {
        let (container, name, index) = (&mut self.container, &inner.name, inner.index);
        container.netlink.set_up(index, true)?;
        container.await_carrier(name)?;
        self.host.await_carrier(&port.name)?;
        if assigned.has_ipv6() {
            container.wait_for("duplicate address detection", |container| {
                let ips = container.netlink.ips(index)?;
                if let Some(ip) = ips.iter().find(|ip| ip.state == IpState::Duplicate) {
                    return Err(anyhow!("another host has {}", ip.address.addr()));
                }
                Ok(ips.iter().all(|ip| ip.state == IpState::Usable).then_some(()))
            })?;
        }
        let mut routes: Vec<_> = assigned.kernel_routes(index).collect();
        // A gateway may be reachable only by one of the direct routes.
        routes.sort_by_key(|route| route.gateway.is_some());
        for route in routes {
            let added = container.netlink.add_route(&route);
            added.with_context(|| format!("cannot add a route to {}", route.destination))?;
        }
        Ok(())
    }
}
