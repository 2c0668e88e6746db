//! Carrying out a command's changes to entries: on disk first, then in the switch.

use anyhow::Result;
use xorfib_layout::{Key, PortId};
use xorfib_switch::{Kind, SHARDS};

use crate::{
    agent::{Agent, Pace},
    fib::{Fib, rebuild::settle},
    ports::PortRecord,
    process::{self, now},
    store::{self, journal::Records},
};

const CHUNK: usize = 1024;

/// An entry to set, or with `None` to delete.
pub type Edit = (Key, Option<(PortId, Kind)>);

/// Returns once the edits are stored and forwarding. The caller holds `agent.commands`.
pub async fn carry_out(agent: &Agent, edits: Vec<Edit>) -> Result<()> {
    if agent.settings.bridge.is_some() {
        return crate::bridge::commands::carry_out(agent, &edits).await;
    }
    write(agent, Vec::new(), &edits).await?;
    apply(agent, edits).await
}

pub async fn write(
    agent: &Agent,
    ports: Vec<(PortId, Option<PortRecord>)>,
    edits: &[Edit],
) -> Result<()> {
    let (mut records, mut pace) = (Records::with_capacity(edits.len()), Pace::default());
    for chunk in edits.chunks(CHUNK) {
        chunk.iter().for_each(|&(key, entry)| records.set(key, entry));
        pace.after(chunk.len()).await;
    }
    store::commit(agent, ports, records).await
}

pub async fn apply(agent: &Agent, edits: Vec<Edit>) -> Result<()> {
    let bulk = agent.with(|state| state.fib.begin_bulk(edits.len(), state.switch.len()));
    let update = if bulk { Fib::defer } else { Fib::apply };
    let groups = if bulk { by_shard(agent, edits).await } else { vec![edits] };
    for group in groups {
        for chunk in group.chunks(CHUNK) {
            agent.with(|state| {
                let now = now();
                for &(key, entry) in chunk {
                    match entry {
                        Some((port, kind)) => state.switch.set(key, port, kind, now),
                        None => state.switch.remove(key),
                    }
                }
                state.propagate_by(update);
            });
            tokio::task::yield_now().await;
        }
    }
    agent.with(|state| {
        state.fib.end_bulk();
        state.propagate();
    });
    settle(agent).await?;
    // A deleted address that speaks again at once must be reported again.
    agent.with(|state| state.fib.maps.forget_reports());
    if bulk {
        process::release_memory();
    }
    Ok(())
}

/// One shard fits in the cache, and the whole switch does not. Each key's edits keep their order.
async fn by_shard(agent: &Agent, edits: Vec<Edit>) -> Vec<Vec<Edit>> {
    let share = edits.len() / SHARDS;
    let mut groups: Vec<_> = (0..SHARDS).map(|_| Vec::with_capacity(share + share / 8)).collect();
    let mut pace = Pace::default();
    for chunk in edits.chunks(CHUNK) {
        agent.with(|state| {
            chunk.iter().for_each(|&edit| groups[state.switch.shard_of(edit.0)].push(edit))
        });
        pace.after(chunk.len()).await;
    }
    for (shard, group) in groups.iter().enumerate() {
        let additions = group.iter().filter(|(_, entry)| entry.is_some()).count();
        agent.with(|state| state.switch.reserve(shard, additions));
        pace.after(additions).await;
    }
    groups
}
