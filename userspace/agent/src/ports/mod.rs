//! The switch's ports, and the interfaces that they stand for.

mod host;
mod hotplug;
mod publish;
mod record;
mod wiring;

use std::collections::{BTreeMap, HashMap};

use anyhow::{Context, Result};
use xorfib_datapath::Table;
use xorfib_layout::PortId;
use xorfib_net::{Link, LinkWatcher};
use xorfib_protocol::Hook;
use xorfib_switch::Millis;

pub use host::HostInterface;
pub use hotplug::follow;
pub use record::{Declaration, Identity, PortRecord};
pub use wiring::{Plug, Wiring, tear_down};

#[derive(Default)]
pub struct Port {
    pub identity: Identity,
    /// Its interface, while the programs are attached to one.
    pub link: Option<Link>,
    /// Whether that has the XDP program too.
    pub xdp: bool,
    /// Whether XDP can send on it.
    pub xdp_out: bool,
    /// Why it does not forward, where that is not plain.
    pub reason: Option<String>,
    /// Its counter, as ageing last saw it.
    pub reports_lost: u64,
    /// When its interface was last looked up, lost or refused.
    checked: Millis,
    /// The interface that was then refused.
    refused: Option<Link>,
}

impl Port {
    /// Whether the table's codes for it are hits.
    pub fn is_live(&self) -> bool {
        !self.identity.parked
    }
}

pub struct Ports {
    pub wiring: Wiring,
    /// For ports that have none of their own.
    pub hook: Hook,
    all: BTreeMap<PortId, Port>,
    by_index: HashMap<u32, PortId>,
    watcher: LinkWatcher,
}

impl Ports {
    /// Links are watched from here on.
    pub fn new(wiring: Wiring, hook: Hook) -> Result<Self> {
        let watcher = LinkWatcher::open().context("cannot watch the interfaces")?;
        Ok(Self { wiring, hook, all: BTreeMap::new(), by_index: HashMap::new(), watcher })
    }

    pub fn get(&self, id: PortId) -> Option<&Port> {
        self.all.get(&id)
    }

    pub fn get_mut(&mut self, id: PortId) -> Option<&mut Port> {
        self.all.get_mut(&id)
    }

    pub fn iter(&self) -> impl Iterator<Item = (PortId, &Port)> {
        self.all.iter().map(|(&id, port)| (id, port))
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (PortId, &mut Port)> {
        self.all.iter_mut().map(|(&id, port)| (id, port))
    }

    pub fn name(&self, id: PortId) -> &str {
        self.get(id).map_or("?", |port| &port.identity.name)
    }

    pub fn names(&self) -> Vec<(u16, String)> {
        self.iter().map(|(id, port)| (id.0, port.identity.name.clone())).collect()
    }

    pub fn of_interface(&self, ifindex: u32) -> Option<PortId> {
        self.by_index.get(&ifindex).copied()
    }

    /// The port that an operator means. An interface's present names come before remembered ones.
    pub fn find(&self, name: &str) -> Result<PortId> {
        let by = |matches: &dyn Fn(&Port) -> bool| self.iter().find(|(_, port)| matches(port));
        by(&|port| port.link.as_ref().is_some_and(|link| link.is_called(name)))
            .or_else(|| by(&|port| port.link.is_none() && port.identity.is_called(name)))
            .map(|(id, _)| id)
            .with_context(|| {
                let name = name.escape_debug();
                format!("{name} is not a port of this switch; `fibctl port show` lists them")
            })
    }

    /// The lowest number that is free, among those that cells of `bits` bits can name.
    pub fn free_number(&self, bits: u32) -> Option<PortId> {
        (0..PortId::limit(bits) as u16).map(PortId).find(|id| !self.all.contains_key(id))
    }

    /// The ports that have no interface, the longest without one first.
    pub fn absent(&self) -> Vec<PortId> {
        let mut absent: Vec<_> = self.iter().filter(|(_, port)| port.link.is_none()).collect();
        absent.sort_by_key(|(_, port)| port.checked);
        absent.into_iter().map(|(id, _)| id).collect()
    }

    /// Notes why the port has no interface, and which one to watch for a change.
    pub fn refuse(&mut self, id: PortId, reason: String, link: Option<Link>) {
        if let Some(port) = self.get_mut(id) {
            (port.reason, port.refused, port.checked) = (Some(reason), link, crate::process::now());
        }
    }

    /// Makes every port run `table`'s programs.
    pub fn swap(&mut self, table: &mut Table) -> Result<()> {
        let mut links = self.all.values().filter_map(|port| port.link.as_ref());
        links.try_for_each(|link| self.wiring.swap(table, link))
    }
}

/// Why no more ports fit.
pub fn too_many(bits: u32) -> String {
    let remedy = if bits < 16 { "use a larger --cell-bits" } else { "delete one first" };
    format!("a switch with {bits}-bit cells has at most {} ports; {remedy}", PortId::limit(bits))
}
