//! Following a Linux bridge, which stays the authority: another source of changes for the table.
//!
//! The programs forward only while they hold a lease. It is renewed only while the agent runs, has
//! taken in every event, and knows of no firewall, so any failure leaves the bridge on its own.

pub mod commands;
mod entries;
mod firewall;
mod ports;

use std::{
    collections::{HashMap, HashSet},
    future::pending,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use tokio::{task::yield_now, time::timeout};
use tracing::{info, warn};
use xorfib_datapath::{Attachments, Pins, monotonic_ns};
use xorfib_layout::{Key, PortId};
use xorfib_net::{Bridge, BridgeEvent, BridgeWatcher, Link, Nftables};
use xorfib_protocol::BridgeStatus;

use crate::{
    agent::Agent,
    ports::{Ports, Wiring},
    process::{EVENTS, now, watch},
    settings::Settings,
    startup,
    state::State,
};
pub use entries::{load, reload};

/// Some settings change with no event, so they are read this often.
const POLL: Duration = Duration::from_millis(50);
const LEASE: Duration = Duration::from_millis(400);
/// Probes cannot keep an entry alive in less.
const LEAST_HOLD_TIME: Duration = Duration::from_secs(1);
/// Events that are handled between two turns of the other tasks.
const BATCH: usize = 512;

pub struct Follower {
    name: String,
    bypass_firewall: bool,
    /// The bridge's index and settings, while it exists.
    bridge: Option<(u32, Bridge)>,
    /// The numbers of its ports, by interface index.
    members: HashMap<u32, PortId>,
    /// Why the bridge is left alone.
    objection: Option<String>,
    watcher: BridgeWatcher,
    nftables: Nftables,
    /// Links have changed since they were listed.
    links_changed: bool,
    /// Events were lost, so the table may be wrong until the entries have been listed.
    stale: bool,
    /// While the entries are being listed, the keys of which events have brought later news.
    touched: Option<HashSet<Key>>,
    /// Whether an entry was deleted during the listing, which may then lack others.
    deleted: bool,
    /// Entries whose frames the bridge may not have seen lately.
    to_refresh: Vec<Key>,
}

/// Keys and programs differ with and without VLANs, so the agent has to start over.
#[derive(Debug)]
pub struct ModeChanged;

impl std::fmt::Display for ModeChanged {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("the bridge's vlan_filtering has changed")
    }
}

impl std::error::Error for ModeChanged {}

pub fn start(settings: &Settings, name: &str, pins: Pins) -> Result<State> {
    ensure!(
        !pins.has_table(),
        "a switch is pinned in {}; run `fibd --teardown` first, or choose another --name",
        settings.pin_dir.display()
    );
    let mut wiring = Wiring::new(Attachments::held(pins))?;
    // clsact filters outlive their agent.
    wiring.pins().ports().into_iter().for_each(|ifindex| wiring.unplug(ifindex));
    let watcher = BridgeWatcher::open().context("cannot watch the bridge")?;
    let link = wiring.netlink.link_by_name(name)?;
    let link =
        link.with_context(|| format!("--bridge {name}: no such interface; `ip link` lists them"))?;
    let bridge =
        link.bridge.with_context(|| format!("--bridge {name}: it is not a Linux bridge"))?;
    let switch = startup::empty_switch(settings, bridge.vlan_filtering);
    let mut state = startup::assemble(settings, switch, Ports::new(wiring, settings.hook)?)?;
    state.follower = Some(Follower {
        name: name.to_owned(),
        bypass_firewall: settings.bypass_firewall,
        bridge: None,
        members: HashMap::new(),
        objection: None,
        watcher,
        nftables: Nftables::default(),
        links_changed: true,
        stale: true,
        touched: None,
        deleted: false,
        to_refresh: Vec::new(),
    });
    state.poll_bridge()?;
    Ok(state)
}

/// Takes in the bridge's changes, and keeps the lease.
pub async fn follow(agent: &Agent) -> Result<()> {
    let watcher = agent.with(|state| state.follower.as_ref().map(|it| watch(&it.watcher)));
    let Some(watcher) = watcher.transpose()? else { return pending().await };
    let mut polled = 0;
    loop {
        if let Ok(ready) = timeout(POLL, watcher.ready(EVENTS)).await {
            ready?.clear_ready();
        }
        loop {
            let more = agent.with(|state| state.read_bridge() || state.refresh_entries());
            // A stream of events may never pause, but a full batch means that the table lags.
            if now() >= polled + POLL.as_millis() as u64 && !more {
                polled = now();
                agent.with(State::poll_bridge)?;
            }
            if !more {
                break;
            }
            yield_now().await;
        }
    }
}

impl Follower {
    pub fn status(&self) -> BridgeStatus {
        let reason = self.objection.clone().or(self.stale.then(|| "reading its entries".into()));
        BridgeStatus { ifname: self.name.clone(), accelerated: reason.is_none(), reason }
    }

    fn index(&self) -> Option<u32> {
        self.bridge.as_ref().map(|(index, _)| *index)
    }

    /// Takes in the bridge's own link, and says whether that is another than before.
    fn update(&mut self, link: Option<Link>) -> bool {
        let before = self.index();
        self.bridge = link.and_then(|link| Some((link.index, link.bridge?)));
        self.index() != before
    }

    fn object(&mut self, ports: &Ports) -> Option<String> {
        let Some((_, bridge)) = &self.bridge else { return Some("it does not exist".into()) };
        let reason = match bridge {
            Bridge { vlan_filtering: true, dot1q: false, .. } => "its VLANs are 802.1ad's",
            Bridge { promiscuous: true, .. } => "it is promiscuous, as during a capture on it",
            _ if bridge.hold_time < LEAST_HOLD_TIME => "its ageing time is under a second",
            _ if self.bypass_firewall => return None,
            _ => {
                let names: Vec<_> = ports.iter().map(|(_, port)| &*port.identity.name).collect();
                let reason = firewall::objection(&mut self.nftables, bridge, names.into_iter())?;
                return Some(format!(
                    "{reason}; fibd --bypass-firewall accelerates it all the same"
                ));
            }
        };
        Some(reason.to_owned())
    }
}

impl State {
    /// Handles a batch of the bridge's events, and says whether more may be waiting.
    pub fn read_bridge(&mut self) -> bool {
        let Some(mut follower) = self.follower.take() else { return false };
        let (events, more) = follower.watcher.read(BATCH);
        for event in events {
            match event {
                BridgeEvent::Set(entry) if Some(entry.bridge) == follower.index() => {
                    if !follower.members.contains_key(&entry.port) {
                        self.update_ports(&mut follower);
                    }
                    follower.touch(entry.key, false);
                    follower.set(&mut self.switch, entry);
                }
                BridgeEvent::Deleted(entry) if Some(entry.bridge) == follower.index() => {
                    follower.touch(entry.key, true);
                    self.switch.remove(entry.key);
                }
                BridgeEvent::Set(_) | BridgeEvent::Deleted(_) => {}
                BridgeEvent::Link { .. } => follower.links_changed = true,
                BridgeEvent::Overrun => {
                    warn!("bridge events were lost; it forwards alone until they are made up");
                    follower.invalidate();
                }
            }
        }
        self.update_ports(&mut follower);
        let stale = follower.stale;
        self.follower = Some(follower);
        self.propagate();
        if stale || self.fib.is_deaf() {
            self.fib.maps.lease(0);
        }
        more
    }

    /// Takes in every event that is waiting, unless they come faster than that.
    pub fn catch_up_with_bridge(&mut self) {
        _ = (0..128).all(|_| self.read_bridge());
    }

    /// Reads what changes with no event, and renews the lease if all is well.
    fn poll_bridge(&mut self) -> Result<()> {
        let Some(mut follower) = self.follower.take() else { return Ok(()) };
        if follower.update(self.ports.wiring.netlink.link_by_name(&follower.name).ok().flatten()) {
            follower.invalidate();
        }
        self.update_ports(&mut follower);
        let objection = follower.object(&self.ports);
        if objection != follower.objection {
            match &objection {
                Some(reason) => warn!(bridge = follower.name, "not accelerating: {reason}"),
                None => info!(bridge = follower.name, "accelerating again"),
            }
            (follower.objection, follower.links_changed) = (objection, true);
            self.update_ports(&mut follower);
        }
        self.free_numbers(&follower);
        let mut same_mode = true;
        if let Some((_, bridge)) = &follower.bridge {
            self.switch.set_ageing(bridge.hold_time.as_millis() as u64);
            same_mode = bridge.vlan_filtering == self.switch.config().vlan_aware;
        }
        let sound = same_mode && !follower.stale && !follower.links_changed && !self.fib.is_deaf();
        self.fib.maps.lease(if sound { monotonic_ns() + LEASE.as_nanos() as u64 } else { 0 });
        self.follower = Some(follower);
        if same_mode { Ok(()) } else { Err(ModeChanged.into()) }
    }

    /// Leaves the bridge as it was found.
    pub fn leave_bridge(&mut self) {
        self.fib.maps.lease(0);
        let ports: Vec<_> = self.ports.iter().map(|(id, _)| id).collect();
        ports.into_iter().for_each(|id| self.unbind(id));
        let _ = self.ports.wiring.pins().remove_all();
    }
}
