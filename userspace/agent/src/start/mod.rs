//! Starting a switch. This is the one place where its authority is chosen.

mod host;
mod own;
mod tree;

use anyhow::{Context, Result, ensure};
use xorfib_core::{Core, State, bridge::Follower};
use xorfib_datapath::{Attachments, Maps, Mode, Pins};
use xorfib_host::Role;
use xorfib_net::BridgeWatcher;
use xorfib_switch::{Config, Switch};

use crate::{
    backends::Backends,
    settings::Settings,
    store::Store,
    workers::{BridgeWorker, Events, Wiring, Worker},
};

/// All that the driver needs.
pub struct Started {
    pub core: Core,
    pub backends: Backends,
    pub worker: Box<dyn Worker>,
    pub store: Option<Store>,
    pub bridge: Option<BridgeWatcher>,
    /// What the log says of the frames when the agent stops.
    pub farewell: String,
}

pub fn switch(settings: &Settings, pins: Pins, events: Events) -> Result<Started> {
    match &settings.bridge {
        Some(name) => beside_bridge(settings, name, pins, events),
        None => own::start(settings, pins, events),
    }
}

/// A bridge that is not there yet is waited for, as runtimes make theirs on first use.
fn beside_bridge(settings: &Settings, name: &str, pins: Pins, events: Events) -> Result<Started> {
    ensure!(
        !pins.has_table(),
        "a switch is pinned in {}; run `fibd --teardown` first, or choose another --name",
        settings.pin_dir.display()
    );
    let role = Role::Accelerator { bypass_filters: settings.bypass_firewall };
    let mut wiring = Wiring::new(Attachments::held(pins), role)?;
    // clsact filters outlive their agent.
    wiring.pins().ports().into_iter().for_each(|ifindex| wiring.detach(ifindex));
    let watcher = BridgeWatcher::open().context("cannot watch the bridge")?;
    let link = wiring.netlink.link_by_name(name)?;
    let bridge = link.map(|link| {
        link.bridge.with_context(|| format!("--bridge {name}: it is not a Linux bridge"))
    });
    let vlan_aware = bridge.transpose()?.is_some_and(|bridge| bridge.vlan_filtering);

    let switch =
        Switch::new(Config { vlan_aware, expires: false, ..config(settings) }, getrandom::u64()?)?;
    let (state, backends) = load(settings, switch, true, wiring.pins(), &events)?;
    let worker = BridgeWorker::new(settings, name, wiring, backends.current.programs(), events);
    Ok(Started {
        core: Core::new(state, Box::new(Follower::new(name))),
        backends,
        worker: Box::new(worker),
        store: None,
        bridge: Some(watcher),
        farewell: format!("the bridge {name} carries on alone"),
    })
}

fn config(settings: &Settings) -> Config {
    Config {
        vlan_aware: settings.vlan_aware,
        ageing: u64::from(settings.ageing_seconds) * 1000,
        max_entries: settings.sizing.max_entries,
        expires: true,
    }
}

/// Loads a table of the switch's entries, and programs that are attached nowhere yet.
fn load(
    settings: &Settings,
    switch: Switch,
    bridged: bool,
    pins: &Pins,
    events: &Events,
) -> Result<(State, Backends)> {
    let mode = Mode {
        vlan_aware: switch.config().vlan_aware,
        bridged,
        trace: settings.trace,
        stp: settings.stp_priority.is_some(),
        group_fwd_mask: settings.group_fwd_mask,
    };
    let (state, geometry, cells) = State::new(switch, settings.sizing, getrandom::u64()?)?;
    Ok((state, Backends::new(Maps::new(mode, Some(pins))?, geometry, &cells, events.clone())?))
}
