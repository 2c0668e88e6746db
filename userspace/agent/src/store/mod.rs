//! Keeping entries and ports on disk. A command is written before it takes effect; what is learned
//! is written a moment after.

mod database;
pub mod journal;

use std::{collections::BTreeSet, mem, time::Duration};

use anyhow::{Context, Result};
use tracing::warn;
use xorfib_layout::PortId;
use xorfib_switch::{Change, SHARDS, Switch};

use crate::{
    agent::{Agent, Pace},
    ports::PortRecord,
};
pub use database::{Store, SwitchRecord, Transaction};
use journal::Records;

const INTERVAL: Duration = Duration::from_millis(250);
/// Past this many waiting records, the journal is written afresh instead.
const MAX_UNSAVED: usize = 1 << 22;
/// The journal is written afresh when it has this many records besides two for each entry.
const SLACK: usize = 1 << 16;

/// What has happened by itself since the last write.
#[derive(Default)]
pub struct Unsaved {
    records: Records,
    ports: BTreeSet<PortId>,
    /// Records were dropped, so the journal is to be written afresh.
    overflowed: bool,
    /// Why the last write failed.
    pub problem: Option<String>,
}

impl Unsaved {
    pub fn note(&mut self, changes: &[Change]) {
        changes.iter().for_each(|change| self.records.follow(change));
        if self.records.len() > MAX_UNSAVED {
            (self.records, self.overflowed) = (Records::default(), true);
        }
    }

    pub fn note_port(&mut self, id: PortId) {
        self.ports.insert(id);
    }
}

/// Writes what is learned, and keeps the journal short.
pub async fn keep(agent: &Agent) -> Result<()> {
    loop {
        tokio::time::sleep(INTERVAL).await;
        if let Err(error) = save(agent).await {
            warn!("learned entries are not being stored: {error:#}");
            tokio::time::sleep(INTERVAL * 4).await;
        }
    }
}

/// Writes all that is waiting.
pub async fn save(agent: &Agent) -> Result<()> {
    let records = agent.store.lock().await.as_ref().map_or(0, |store| store.records);
    let long = agent.with(|state| records > 2 * state.switch.len() + SLACK);
    // A command that is half applied must not be copied. It will be over by a later call.
    let quiet = agent.commands.try_lock();
    if quiet.is_ok()
        && write(agent, Transaction { afresh: long, ..Default::default() }).await.is_ok()
    {
        return Ok(());
    }
    // A disk with no room for a whole journal may have some for the latest records.
    write_behind(agent).await
}

/// Writes a command. The caller holds `agent.commands`, and applies the command at once.
pub async fn commit(
    agent: &Agent,
    ports: Vec<(PortId, Option<PortRecord>)>,
    records: Records,
) -> Result<()> {
    let changes = Transaction { ports, records: vec![records], ..Transaction::default() };
    write(agent, changes).await.context("nothing was changed")
}

/// Writes `changes` after what is waiting. The caller holds `agent.commands`.
async fn write(agent: &Agent, mut changes: Transaction) -> Result<()> {
    let mut store = agent.store.lock().await;
    let overflowed = agent.with(|state| {
        state.unsaved.as_mut().is_some_and(|unsaved| mem::take(&mut unsaved.overflowed))
    });
    changes.afresh |= overflowed;
    if changes.afresh {
        // Entries that change meanwhile have waiting records, which follow the copy.
        let (mut all, mut pace) = (Records::default(), Pace::default());
        for shard in 0..SHARDS {
            pace.after(agent.with(|state| copy(&state.switch, shard, &mut all))).await;
        }
        changes.records.insert(0, all);
    }
    let outcome = write_with_unsaved(agent, &mut store, changes).await;
    if outcome.is_err() && overflowed {
        agent.with(|state| state.unsaved.iter_mut().for_each(|unsaved| unsaved.overflowed = true));
    }
    outcome
}

async fn write_behind(agent: &Agent) -> Result<()> {
    write_with_unsaved(agent, &mut *agent.store.lock().await, Transaction::default()).await
}

async fn write_with_unsaved(
    agent: &Agent,
    slot: &mut Option<Store>,
    mut changes: Transaction,
) -> Result<()> {
    let place = usize::from(changes.afresh);
    let ports = agent.with(|state| {
        let unsaved = state.unsaved.as_mut()?;
        changes.records.insert(place, mem::take(&mut unsaved.records));
        let ports = mem::take(&mut unsaved.ports);
        changes.ports.splice(..0, ports.iter().map(|&id| (id, state.port_record(id))));
        Some(ports)
    });
    let empty =
        changes.ports.is_empty() && changes.records.iter().all(|records| records.len() == 0);
    let Some(ports) = ports.filter(|_| changes.afresh || !empty) else { return Ok(()) };
    let mut store = slot.take().context("the store was lost to an earlier fault")?;
    let (store, mut changes, outcome) = tokio::task::spawn_blocking(move || {
        let outcome = store.commit(&changes);
        (store, changes, outcome)
    })
    .await?;
    *slot = Some(store);
    agent.with(|state| {
        let Some(unsaved) = &mut state.unsaved else { return };
        unsaved.problem = outcome.as_ref().err().map(|error| format!("{error:#}"));
        if outcome.is_err() {
            let later = mem::replace(&mut unsaved.records, changes.records.swap_remove(place));
            unsaved.records.0.extend(later.0);
            unsaved.ports.extend(ports);
        }
    });
    outcome
}

/// Adds a shard's entries to `records`, and counts them.
pub fn copy(switch: &Switch, shard: usize, records: &mut Records) -> usize {
    switch.shard(shard).for_each(|(key, entry)| records.set(key, Some((entry.port, entry.kind))));
    switch.shard(shard).len()
}
