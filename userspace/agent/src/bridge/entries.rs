//! Mirroring the bridge's entries, and keeping those alive whose frames it no longer sees.
//!
//! A probed address's next frame goes through the bridge, which refreshes its entry. The frames
//! before the probe did not, so the agent refreshes the entry when it sets one.

use std::{collections::HashSet, future::pending, time::Duration};

use anyhow::{Context, Result};
use tokio::task::{spawn_blocking, yield_now};
use tracing::info;
use xorfib_layout::{Key, MAX_PORTS, PortId};
use xorfib_net::{FdbEntry, FdbKind, Netlink};
use xorfib_switch::{Change, Kind, SHARDS, Switch};

use super::{BATCH, Follower, POLL};
use crate::{
    agent::Agent,
    fib::{Fib, rebuild::settle},
    process::{self, now},
    state::State,
};

/// How often the entries are listed in a row while deletions keep hiding some.
const LISTINGS: usize = 3;
/// The port of entries whose frames all go to the bridge.
const NO_PORT: PortId = PortId(MAX_PORTS as u16);

impl Follower {
    pub(super) fn invalidate(&mut self) {
        (self.stale, self.links_changed, self.touched) = (true, true, None);
    }

    pub(super) fn touch(&mut self, key: Key, deleted: bool) {
        if let Some(touched) = &mut self.touched {
            touched.insert(key);
            self.deleted |= deleted;
        }
    }

    pub(super) fn set(&self, switch: &mut Switch, entry: FdbEntry) {
        // A bridge keeps static entries both with and without a VLAN, and uses one kind.
        let (key, config) = (entry.key, switch.config());
        let full = switch.len() >= config.max_entries && switch.get(key).is_none();
        if key.vlan().is_some() != config.vlan_aware || full && entry.kind != FdbKind::Local {
            return;
        }
        // An address with no entry is a miss only most of the time, so these get one that says so.
        let (port, kind) = match (self.members.get(&entry.port), entry.kind) {
            (None, _) | (_, FdbKind::Local | FdbKind::Watched) => (NO_PORT, Kind::Local),
            (Some(&id), FdbKind::Dynamic) => (id, Kind::Dynamic),
            (Some(&id), FdbKind::Static) => (id, Kind::Static),
            (Some(&id), FdbKind::External) => (id, Kind::External),
        };
        if kind == Kind::Dynamic && entry.silent_for > Duration::from_millis(config.ageing / 16) {
            switch.set_probed(key, port, now());
        } else {
            switch.set(key, port, kind, now());
        }
    }

    /// Notes the entries that have just got a probe. A NIC's frames do not reach the bridge even
    /// when probed, so with one an answered probe counts too.
    pub fn note(&mut self, changes: &[Change], has_nic: bool) {
        // A refresh would take the entry out of the bridge's count of learned ones.
        if self.stale || self.bridge.as_ref().is_none_or(|(_, bridge)| bridge.limits_learning) {
            return;
        }
        let probes = changes.iter().filter(|change| !change.is_visible());
        let due = probes.filter(|change| has_nic || change.after.is_some_and(|entry| entry.probed));
        self.to_refresh.extend(due.map(|change| change.key));
    }
}

impl State {
    /// Refreshes a few entries, and says whether more are due. Call it when no event is waiting:
    /// a refresh would bring back an entry that has just moved or gone.
    pub(super) fn refresh_entries(&mut self) -> bool {
        let Some(follower) = &mut self.follower else { return false };
        let keys = follower.to_refresh.split_off(follower.to_refresh.len().saturating_sub(16));
        for key in keys.into_iter().filter(|_| !follower.stale) {
            let Some(entry) = self.switch.get(key).filter(|entry| entry.kind == Kind::Dynamic)
            else {
                continue;
            };
            let learns = self.switch.port(entry.port).is_some_and(|port| port.settings.learning);
            if let Some(port) = self.ports.get(entry.port).filter(|port| learns && port.is_live()) {
                let ifindex = port.identity.ifindex;
                // It fails if the port has just gone, and its entries with it.
                let _ = self.ports.wiring.netlink.refresh_fdb(key, ifindex);
            }
        }
        !follower.to_refresh.is_empty()
    }
}

/// Lists the entries again whenever events were lost.
pub async fn reload(agent: &Agent) -> Result<()> {
    if agent.settings.bridge.is_none() {
        return pending().await;
    }
    loop {
        tokio::time::sleep(POLL).await;
        load(agent).await?;
    }
}

/// Makes the table equal to the bridge's, if it may not be.
pub async fn load(agent: &Agent) -> Result<()> {
    let follower =
        |look: fn(&Follower) -> bool| agent.with(|state| state.follower.as_ref().is_some_and(look));
    while follower(|it| it.stale) {
        list(agent, true).await?;
        agent.with(State::poll_bridge)?;
        for _ in 1..LISTINGS {
            if follower(|it| it.deleted && !it.stale) {
                list(agent, false).await?;
            }
        }
    }
    Ok(())
}

/// With `prune`, what the listing lacks is removed.
async fn list(agent: &Agent, prune: bool) -> Result<()> {
    // Events from before an overrun are older than the listing, and must not count as news.
    while agent.with(State::read_bridge) {
        yield_now().await;
    }
    let index = agent.with(|state| {
        let follower = state.follower.as_mut()?;
        (follower.touched, follower.deleted) = (Some(HashSet::new()), false);
        follower.index()
    });
    let start = now();
    let read = move || index.map_or(Ok(Vec::new()), |index| Netlink::open()?.fdb(index));
    let mut entries = match spawn_blocking(read).await? {
        // The next poll finds the bridge gone.
        Err(error) if xorfib_net::errno(&error) == Some(libc::ENODEV) => Vec::new(),
        listed => listed.context("cannot list the bridge's entries")?,
    };
    let entries = spawn_blocking(|| {
        entries.sort_unstable_by_key(|entry| entry.key);
        entries
    })
    .await?;

    let bulk = prune && agent.with(|state| state.fib.begin_bulk(entries.len(), state.switch.len()));
    let update = if bulk { Fib::defer } else { Fib::apply };
    let step = async |work: &dyn Fn(&mut Switch, &Follower, &HashSet<Key>)| {
        agent.with(|state| {
            if let Some(follower) = &state.follower
                && let Some(touched) = &follower.touched
            {
                work(&mut state.switch, follower, touched);
            }
            state.propagate_by(update);
        });
        yield_now().await;
    };
    for shard in (0..SHARDS).filter(|_| prune) {
        step(&|switch, _, touched| {
            let listed = |key: &Key| entries.binary_search_by_key(key, |entry| entry.key).is_ok();
            let keys = switch.shard(shard).map(|(key, _)| key);
            let gone: Vec<_> = keys.filter(|key| !listed(key) && !touched.contains(key)).collect();
            gone.into_iter().for_each(|key| switch.remove(key));
        })
        .await;
    }
    for chunk in entries.chunks(BATCH) {
        step(&|switch, follower, touched| {
            for &entry in chunk.iter().filter(|entry| !touched.contains(&entry.key)) {
                if prune || switch.get(entry.key).is_none() {
                    follower.set(switch, entry);
                }
            }
        })
        .await;
    }
    agent.with(|state| {
        state.fib.end_bulk();
        state.propagate();
    });
    while settle(agent).await.is_err() {}
    agent.with(|state| {
        // Another overrun has taken `touched` away.
        state
            .follower
            .iter_mut()
            .for_each(|follower| follower.stale = follower.touched.take().is_none());
    });
    info!(entries = entries.len(), ms = now() - start, "listed the bridge's entries");
    drop(entries);
    process::release_memory();
    Ok(())
}
