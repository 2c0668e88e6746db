//! Starting a switch, or taking one over.
//!
//! The new agent builds maps and a table of its own while the old programs go on forwarding, and
//! swaps its programs in last. If anything fails before that, the old switch is as it was.

mod roster;

use std::{collections::HashMap, rc::Rc};

use anyhow::{Result, bail};
use tracing::warn;
use xorfib_datapath::{Attachments, Maps, Mode, Pins};
use xorfib_layout::Mac;
use xorfib_net::Link;
use xorfib_protocol::Hook;
use xorfib_switch::{Config, Kind, SHARDS, Switch};

use crate::{
    fib::Fib,
    learning::Tally,
    monitor::Monitors,
    ports::{Declaration, HostInterface, Plug, Ports, Wiring},
    process::now,
    settings::Settings,
    state::State,
    store::{self, Store, SwitchRecord, Transaction, Unsaved, journal},
};
use roster::Seat;

/// A switch with no entries, as the settings have it.
pub fn empty_switch(settings: &Settings, vlan_aware: bool) -> Switch {
    let config = Config {
        vlan_aware,
        ageing: u64::from(settings.ageing_seconds) * 1000,
        max_entries: settings.sizing.max_entries,
        follower: settings.bridge.is_some(),
    };
    Switch::new(config, now())
}

/// Loads a table of the switch's entries, and programs that are attached nowhere yet.
pub fn assemble(settings: &Settings, switch: Switch, ports: Ports) -> Result<State> {
    let Config { vlan_aware, follower: bridged, .. } = switch.config();
    let maps = Maps::new(
        Mode { vlan_aware, bridged, trace: settings.trace, ..Mode::default() },
        Some(ports.wiring.pins()),
    )?;
    Ok(State {
        reports: maps.reports()?,
        fib: Fib::new(maps, settings.sizing, &switch)?,
        switch,
        ports,
        unsaved: (!bridged).then(Unsaved::default),
        follower: None,
        monitors: Monitors::default(),
        tally: Tally::new()?,
        rebuild_due: Rc::default(),
        changes: Vec::new(),
    })
}

/// Starts a switch that owns its ports.
pub fn own_ports(settings: &Settings, pins: Pins) -> Result<(State, Store)> {
    let mut store = Store::open(&settings.state_dir)?;
    let mut ports = Ports::new(Wiring::new(Attachments::pinned(pins))?, settings.hook)?;
    let mut record = store.switch()?;
    let mut host = None;
    if let Some(name) = &settings.host_interface {
        let mac =
            record.host_mac.map_or_else(HostInterface::random_mac, |mac| Ok(Mac::from_u64(mac)))?;
        record.host_mac = Some(mac.to_u64());
        host = Some(HostInterface::ensure(&mut ports.wiring.netlink, name, mac)?);
    }
    let state =
        take_over(settings, ports, &mut store, record, host.as_ref().map(|host| &host.port));
    if let (Err(_), Some(HostInterface { port, is_new: true })) = (&state, host) {
        let _ = xorfib_net::Netlink::open().and_then(|mut netlink| netlink.delete_link(port.index));
    }
    Ok((state?, store))
}

fn take_over(
    settings: &Settings,
    mut ports: Ports,
    store: &mut Store,
    record: SwitchRecord,
    host: Option<&Link>,
) -> Result<State> {
    let mut declared = settings.ports.clone();
    declared.extend(host.map(|port| Declaration::named(&port.name, Some(Hook::Tc))));
    let (links, stored) = (ports.wiring.netlink.links()?, store.ports()?);
    let is_plugged = |link: &Link| ports.wiring.is_plugged(link);
    let mut seats = roster::draw_up(stored.clone(), &declared, &links, is_plugged)?;
    roster::number(&mut seats, settings.sizing.cell_bits)?;
    let switch = restore(settings, store, &seats)?;

    let mut changes = Transaction { switch: Some(record), ..Transaction::default() };
    let moved = seats.iter().filter_map(|seat| seat.stored_as.filter(|&id| id != seat.id));
    changes.ports.extend(moved.map(|id| (id, None)));
    // A new port may get the number of one whose learned entries the journal still has.
    changes.afresh = seats.iter().any(|seat| seat.stored_as != Some(seat.id));
    if changes.afresh {
        let mut all = journal::Records::with_capacity(switch.len());
        (0..SHARDS).for_each(|shard| _ = store::copy(&switch, shard, &mut all));
        changes.records.push(all);
    }
    let old = |seat: &Seat| stored.iter().find(|(id, _)| *id == seat.id).map(|(_, old)| old);
    let (followed, edited): (Vec<_>, Vec<_>) =
        (seats.iter()).filter(|seat| old(seat) != Some(&seat.record)).partition(|seat| {
            !changes.afresh && old(seat).is_some_and(|old| old.is_set_up_as(&seat.record))
        });
    changes.ports.extend(edited.iter().map(|seat| (seat.id, Some(seat.record.clone()))));
    // What has happened by itself is written later, so the agent starts on a full disk too.
    let needed =
        changes.afresh || !changes.ports.is_empty() || changes.switch != Some(store.switch()?);

    let mut state = assemble(settings, switch, ports)?;
    if let Some(unsaved) = &mut state.unsaved {
        followed.iter().for_each(|seat| unsaved.note_port(seat.id));
    }
    let mut plugs = Vec::new();
    let attached = attach(&mut state, seats, &mut plugs)
        .and_then(|()| if needed { store.commit(&changes) } else { Ok(()) });
    if let Err(error) = attached {
        plugs.iter().for_each(|(link, plug)| state.ports.wiring.undo(link, *plug));
        return Err(error);
    }

    state.ports.swap(state.fib.kernel_mut())?;
    let wiring = &mut state.ports.wiring;
    wiring.pins().pin_maps(&state.fib.maps, &state.fib.kernel().programs())?;
    host.map(|port| wiring.adopt(port.index)).transpose()?;
    let plugs: HashMap<_, _> = plugs.iter().map(|(link, plug)| (link.index, plug)).collect();
    for ifindex in wiring.pins().ports() {
        match plugs.get(&ifindex) {
            Some(plug) if plug.xdp => {}
            Some(_) => wiring.leave_xdp(ifindex)?,
            None => wiring.unplug(ifindex),
        }
    }
    Ok(state)
}

/// The stored entries. The removal of those that no longer hold waits among the switch's changes.
fn restore(settings: &Settings, store: &mut Store, seats: &[Seat]) -> Result<Switch> {
    let (mut switch, now) = (empty_switch(settings, settings.vlan_aware), now());
    seats.iter().for_each(|seat| switch.set_port(seat.id, seat.record.settings.clone()));
    let places: HashMap<_, _> =
        seats.iter().filter_map(|seat| Some((seat.stored_as?, seat))).collect();
    store
        .replay(|bytes| journal::replay(bytes, &mut switch, |id| Some(places.get(&id)?.id), now))?;

    let linked: HashMap<_, _> = seats.iter().map(|seat| (seat.id, &seat.link)).collect();
    let has_carrier = |id| linked[&id].as_ref().is_some_and(|link| link.carrier);
    let mut stale = Vec::new();
    for (key, entry) in (0..SHARDS).flat_map(|shard| switch.shard(shard)) {
        if entry.kind != Kind::Static {
            stale.extend(
                (!has_carrier(entry.port) || !switch.admits(entry.port, key)).then_some(key),
            );
        } else if key.vlan().is_some() != settings.vlan_aware {
            let way = if settings.vlan_aware { "without" } else { "with" };
            bail!(
                "the store has static entries, such as {key}, that were made {way} --vlan-aware; \
                 start {way} it and run `fibctl flush all`, or use another --state-dir"
            );
        }
    }
    stale.iter().for_each(|&key| switch.remove(key));
    Ok(switch)
}

/// Attaches the programs wherever there are none. `plugs` says what to undo.
fn attach(state: &mut State, seats: Vec<Seat>, plugs: &mut Vec<(Link, Plug)>) -> Result<()> {
    seats.iter().for_each(|seat| state.put_port(seat.id, seat.record.clone()));
    for seat in seats {
        let Some(link) = seat.link else { continue };
        let hook = seat.record.identity.hook.unwrap_or(state.ports.hook);
        let plugged = match link.unfit_as_port() {
            Some(reason) => Err(anyhow::anyhow!(reason)),
            None => state.ports.wiring.plug(state.fib.kernel_mut(), &link, hook),
        };
        match plugged {
            Ok(plug) => {
                plugs.push((link.clone(), plug));
                state.bind(seat.id, link, plug.xdp)?;
            }
            Err(error) if seat.declared => return Err(error),
            Err(error) => {
                warn!(port = link.name, "left out: {error:#}");
                state.ports.refuse(seat.id, format!("{error:#}"), Some(link));
            }
        }
    }
    Ok(())
}
