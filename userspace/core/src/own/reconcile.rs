//! Which ports a starting agent has, from the store, the configuration and the interfaces.

use std::collections::HashSet;

use anyhow::{Context, Result, bail};
use tracing::warn;
use xorfib_layout::PortId;
use xorfib_net::Link;

use crate::{
    pattern::Pattern,
    ports::too_many,
    record::{Declaration, Identity, PortRecord},
};

#[derive(Clone)]
pub struct StartingPort {
    pub id: PortId,
    /// Its number in the store, which is another only if cells have become too narrow for that.
    pub stored_as: Option<PortId>,
    pub record: PortRecord,
    pub link: Option<Link>,
    /// Whether this start's configuration names it.
    pub declared: bool,
}

impl StartingPort {
    /// Whether it is a transient port whose interface went while no agent ran.
    pub fn is_defunct(&self) -> bool {
        self.record.identity.transient && self.link.is_none()
    }
}

/// Interfaces that newly match a pattern are left to the running agent.
///
/// `links` are the interfaces that have a stored port's index or name, or a declared name.
/// `is_attached` tells whether an interface still runs this switch's programs.
pub fn reconcile_ports(
    stored: Vec<(PortId, PortRecord)>,
    declared: &[Declaration],
    links: &[Link],
    is_attached: impl Fn(&Link) -> bool,
    cell_bits: u32,
) -> Result<Vec<StartingPort>> {
    let named = |name: &str| links.iter().find(|link| link.is_called(name));
    let mut ports: Vec<_> = (stored.into_iter())
        .map(|(id, record)| {
            let same = links.iter().find(|link| link.index == record.identity.ifindex);
            // A transient port outlives a teardown, but never passes to another interface.
            let is_unchanged =
                |link| record.identity.transient && record.identity.is_up_to_date(link);
            let link = same.filter(|link| is_attached(link) || is_unchanged(link)).cloned();
            StartingPort { id, stored_as: Some(id), record, link, declared: false }
        })
        .collect();
    let mut taken: HashSet<_> =
        ports.iter().filter_map(|port| Some(port.link.as_ref()?.index)).collect();
    for port in ports.iter_mut().filter(|port| port.link.is_none() && !port.is_defunct()) {
        let Identity { name, added_as, .. } = &port.record.identity;
        let mut candidates = [name, added_as].into_iter().filter_map(|name| named(name));
        port.link = candidates.find(|link| taken.insert(link.index)).cloned();
    }

    for declaration in declared.iter().filter(|it| !it.is_pattern()) {
        let (name, link) = (&declaration.name, named(&declaration.name));
        let found = ports.iter().position(|port| match (link, &port.link) {
            (Some(link), own) => own.as_ref().is_some_and(|own| own.index == link.index),
            (None, _) => !port.is_defunct() && port.record.identity.is_called(name),
        });
        let index = match (found, link) {
            (Some(index), _) => index,
            (None, None) => {
                bail!("port {}: no such interface; `ip link` lists them", name.escape_debug())
            }
            (None, Some(link)) => {
                let record = PortRecord::new(name, None);
                let (id, link) = (PortId(u16::MAX), Some(link.clone()));
                ports.push(StartingPort { id, stored_as: None, record, link, declared: false });
                ports.len() - 1
            }
        };
        // The first mention of an interface counts, so `--port` adds nothing to a `[[port]]`.
        if !std::mem::replace(&mut ports[index].declared, true) {
            ports[index].record.declare(declaration);
        }
    }

    for port in &mut ports {
        if !declared.is_empty() && !port.declared && port.record.identity.declared.is_some() {
            match_or_retire(port, declared);
        }
        let identity = &mut port.record.identity;
        port.link.take_if(|_| identity.parked);
        if let Some(link) = &port.link {
            identity.update(link);
        }
    }
    number(&mut ports, cell_bits)?;
    Ok(ports)
}

/// For a port that came from the configuration, which does not name it now.
fn match_or_retire(port: &mut StartingPort, declared: &[Declaration]) {
    let identity = &mut port.record.identity;
    let matches = |declaration: &&Declaration| {
        let both = Pattern::new(&declaration.name).zip(port.link.as_ref());
        both.is_some_and(|(it, link)| it.matches(&link.name) || it.matches(&identity.added_as))
    };
    if let Some(pattern) = declared.iter().find(matches) {
        port.record.declare(pattern);
    } else if identity.transient {
        port.link = None;
    } else if !std::mem::replace(&mut identity.parked, true) {
        warn!(
            port = identity.name,
            "no longer configured, so parked; `fibctl port del` forgets it"
        );
    }
}

/// Gives every port a number that cells of `bits` bits can name, keeping those that it can.
fn number(ports: &mut [StartingPort], bits: u32) -> Result<()> {
    let (limit, count) = (PortId::limit(bits), ports.len());
    let used: HashSet<_> = ports.iter().map(|port| port.id).collect();
    let mut free = (0..limit as u16).map(PortId).filter(|id| !used.contains(id));
    for port in ports.iter_mut().filter(|port| port.id.index() >= limit) {
        port.id = free.next().with_context(|| format!("{count} ports: {}", too_many(bits)))?;
    }
    Ok(())
}
