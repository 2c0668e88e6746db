//! CHECK and STATUS: whether a container's connection is as ADD left it, and whether ADD can work.

use anyhow::{Context, Result, ensure};
use xorfib_net::{Link, RateLimit};
use xorfib_protocol::PortState;

use crate::{
    attachment::{Attachment, variable},
    config::Network,
    error::Code,
    gateway::Gateway,
    ipam::Ipam,
    keys::invalid,
    masquerade::Masquerade,
    namespace::Namespace,
    result::{Ip, Outcome},
    settings::Settings,
};

pub fn status(network: &Network, settings: &Settings) -> Result<()> {
    // The switch goes on forwarding without its agent, so containers that run are not affected.
    let unavailable = |error: anyhow::Error| Code::Unavailable.error(format!("{error:#}"));
    let switch = network.agent.describe(settings).map_err(unavailable)?;
    ensure!(switch.has_room, Code::Unavailable.error("the switch has no room for another port"));
    if network.masquerades {
        Masquerade::find().map_err(unavailable)?;
    }
    network.ipam.as_ref().map_or(Ok(()), Ipam::status)
}

pub fn check(network: &Network, settings: &Settings, attachment: &Attachment) -> Result<()> {
    let previous = settings.previous.as_ref();
    let previous = previous.ok_or_else(|| invalid("prevResult", "CHECK needs it"))?;
    let mut host = Namespace::host()?;
    let mut container = Namespace::container(&variable("CNI_NETNS")?)?;
    let inner = container.link(&attachment.ifname).context("in the container")?;
    let port = host.link(&attachment.port()).context("on the host")?;
    ensure!(settings.stays_down || port.carrier, "{} or {} is down", inner.name, port.name);

    let ips = check_interface(&mut container, &inner, previous)?;
    check_limit(&mut host, &port, settings.ingress)?;
    check_limit(&mut container, &inner, settings.egress)?;
    let switch = network.agent.describe(settings)?;
    check_port(network, settings, &mut host, &port.name)?;
    let Some(ipam) = &network.ipam else { return Ok(()) };
    if let Some(name) = switch.host_interface.filter(|_| settings.is_gateway) {
        Gateway::new(&name, settings, &ips).check(&mut host)?;
    }
    if network.masquerades {
        let (label, rules) = (attachment.label(), Masquerade::find()?.rules()?);
        let count = rules.iter().filter(|rule| rule.label == label).count();
        ensure!(count >= ips.len(), "a masquerading rule of {label} has gone");
    }
    ipam.check()
}

/// Compares the container's interface with the result of the whole chain, and gives its addresses.
fn check_interface(container: &mut Namespace, link: &Link, previous: &Outcome) -> Result<Vec<Ip>> {
    let name = &link.name;
    let mut interfaces = (0..).zip(&previous.interfaces);
    let (place, listed) = interfaces
        .find(|(_, listed)| listed.name == *name && !listed.sandbox.is_empty())
        .ok_or_else(|| invalid("prevResult", format!("it does not have the container's {name}")))?;
    if let Some(mac) = listed.mac.as_ref().filter(|mac| !mac.is_empty()) {
        ensure!(mac.parse().ok() == link.mac, "{name} no longer has the address {mac}");
    }
    let ips: Vec<_> =
        previous.ips.iter().filter(|ip| ip.interface == Some(place)).cloned().collect();
    let present = container.netlink.ips(link.index)?;
    for Ip { address, .. } in &ips {
        ensure!(present.iter().any(|ip| ip.address == *address), "{name} has lost {address}");
    }
    // A later plugin may have moved a route to another table or gateway.
    let destinations = container.netlink.route_destinations()?;
    for route in &previous.routes {
        ensure!(destinations.contains(&route.dst.trunc()), "the route to {} has gone", route.dst);
    }
    Ok(ips)
}

fn check_limit(namespace: &mut Namespace, link: &Link, limit: Option<RateLimit>) -> Result<()> {
    if let Some(limit) = limit {
        let rate = namespace.netlink.limited_rate(link.index)?;
        ensure!(rate == Some(limit.bytes_per_second), "{} has lost its bandwidth limit", link.name);
    }
    Ok(())
}

fn check_port(
    network: &Network,
    settings: &Settings,
    host: &mut Namespace,
    name: &str,
) -> Result<()> {
    // Just after an ADD, the agent may not have heard of the carrier yet.
    let port = host.wait_for(&format!("the port {name} to come up"), |_| {
        let port =
            network.agent.port(name)?.with_context(|| format!("{name} is no longer a port"))?;
        Ok(Some(port).filter(|port| port.state != PortState::Down || settings.stays_down))
    })?;
    let (state, reason) = (port.state, port.reason.unwrap_or_default());
    let works = matches!(state, PortState::Forwarding | PortState::Down);
    ensure!(works, "the port {name} is {state}: {reason}");
    ensure!(port.static_entries > 0, "the port {name} has lost the container's entry");
    for (key, wanted, found) in [
        ("hairpinMode", settings.port.hairpin, port.hairpin),
        ("portIsolation", settings.port.isolated, port.isolated),
        ("macspoofchk", settings.port.locked, port.locked),
    ] {
        ensure!(wanted == Some(found), "the port {name} no longer agrees with {key:?}");
    }
    if let Some(native) = settings.vlans.last() {
        let vlans = network.agent.vlans(name)?.context("the port has no VLANs")?;
        let has = |id| vlans.ranges.iter().any(|&(first, last, _)| (first..=last).contains(&id));
        let has_all = settings.vlans.iter().all(|span| (span.first..=span.last).all(has));
        ensure!(has_all && vlans.pvid == Some(native.first), "the port {name} has left a VLAN");
    }
    Ok(())
}
