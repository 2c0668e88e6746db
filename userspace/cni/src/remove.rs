//! DEL and GC. Each goes on past an error, and reports the first.

use std::collections::BTreeSet;

use anyhow::{Context, Result};
use serde::Deserialize;
use xorfib_net::{Netlink, errno};

use crate::{
    attachment::Attachment,
    config::Network,
    ipam::Ipam,
    keys::{Keys, invalid},
    masquerade::Masquerade,
};

const VALID_ATTACHMENTS: &str = "cni.dev/valid-attachments";

#[derive(Deserialize)]
struct Valid {
    #[serde(rename = "containerID")]
    container: String,
    ifname: String,
}

/// The address is released last, when nothing uses it.
pub fn delete(network: &Network, attachment: &Attachment) -> Result<()> {
    let label = attachment.label();
    let unplugged = unplug(network, attachment);
    let unmasked = masquerade(network).map_or(Ok(()), |rules| rules.delete(|it| it == label));
    unplugged.and(unmasked).and(network.ipam.as_ref().map_or(Ok(()), Ipam::delete))
}

/// Removes what belongs to this network, and to none of the attachments that are still valid.
pub fn collect_garbage(network: &Network, mut keys: Keys) -> Result<()> {
    // libcni writes an empty list as null, but a runtime that gives no list has vouched for nothing.
    let valid: Vec<Valid> = match keys.has(VALID_ATTACHMENTS) {
        true => keys.or_default(VALID_ATTACHMENTS)?,
        false => return Err(invalid(VALID_ATTACHMENTS, "GC needs it")),
    };
    let attachment = |it: &Valid| Attachment::new(&network.name, &it.container, &it.ifname);
    let valid: BTreeSet<_> = valid.iter().map(attachment).collect();
    let as_stale = |label: &str| {
        Attachment::from_label(label, &network.name).filter(|found| !valid.contains(found))
    };

    let links = Netlink::open()?.links_of_kind("veth")?;
    let mut stale: BTreeSet<_> =
        links.iter().filter_map(|link| as_stale(link.alias.as_ref()?)).collect();
    let mut outcome = masquerade(network).map_or(Ok(()), |masquerade| {
        stale.extend(masquerade.rules()?.iter().filter_map(|rule| as_stale(&rule.label)));
        masquerade.delete(|label| as_stale(label).is_some())
    });
    for attachment in &stale {
        outcome = outcome.and(unplug(network, attachment));
    }
    if let Some(ipam) = &network.ipam {
        // `host-local` collects no garbage of its own.
        for attachment in &stale {
            outcome = outcome.and(ipam.release(attachment));
        }
        outcome = outcome.and(ipam.collect_garbage());
    }
    outcome
}

/// Deleting the switch's end of the pair takes the container's with it.
fn unplug(network: &Network, attachment: &Attachment) -> Result<()> {
    let (mut netlink, name) = (Netlink::open()?, attachment.port());
    if let Some(link) = netlink.link_by_name(&name)? {
        match netlink.delete_link(link.index) {
            // It has just gone with its namespace.
            Err(error) if errno(&error) == Some(libc::ENODEV) => {}
            deleted => deleted.with_context(|| format!("cannot delete {name}"))?,
        }
    }
    network.agent.forget_port(&name);
    Ok(())
}

/// Without `nft`, no ADD can have made a rule.
fn masquerade(network: &Network) -> Option<Masquerade> {
    network.masquerades.then(Masquerade::find)?.ok()
}
