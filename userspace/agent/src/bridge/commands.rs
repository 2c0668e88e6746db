//! A command's edits, made in the bridge. They come back to the table as its events.

use anyhow::{Context, Result, ensure};
use tokio::task::yield_now;
use xorfib_layout::{Key, PortId};
use xorfib_net::FdbKind;
use xorfib_switch::Kind;

use crate::{agent::Agent, fib::rebuild::settle, state::State};

/// Fewer than one reading of events takes in.
const CHUNK: usize = 64;

type Value = Option<(PortId, Kind)>;

/// Makes all the edits, or takes back those that were made.
pub async fn carry_out(agent: &Agent, edits: &[(Key, Value)]) -> Result<()> {
    let (mut undo, mut outcome) = (Vec::new(), Ok(()));
    for chunk in edits.chunks(CHUNK) {
        outcome = agent.with(|state| {
            let made = chunk.iter().try_for_each(|&(key, value)| {
                state.edit_bridge(key, value).map(|old| undo.push((key, old)))
            });
            state.catch_up_with_bridge();
            made
        });
        if outcome.is_err() {
            break;
        }
        yield_now().await;
    }
    for chunk in undo.rchunks(CHUNK).filter(|_| outcome.is_err()) {
        agent.with(|state| {
            chunk.iter().rev().for_each(|&(key, old)| _ = state.edit_bridge(key, old));
            state.catch_up_with_bridge();
        });
        yield_now().await;
    }
    outcome.context("nothing was changed")?;
    settle(agent).await
}

impl State {
    /// Gives what the entry was before.
    fn edit_bridge(&mut self, key: Key, value: Value) -> Result<Value> {
        let old = self.switch.get(key).map(|entry| (entry.port, entry.kind));
        ensure!(
            old.is_none_or(|(_, kind)| kind != Kind::Local),
            "{key} is the bridge's own business"
        );
        let Some((id, kind)) = value.or(old) else { return Ok(None) };
        let ifindex = self.ports.get(id).context("the port is gone")?.identity.ifindex;
        let netlink = &mut self.ports.wiring.netlink;
        let made = match kind {
            _ if value.is_none() => netlink.delete_fdb(key, ifindex),
            Kind::Dynamic => netlink.set_fdb(key, ifindex, FdbKind::Dynamic),
            Kind::External => netlink.set_fdb(key, ifindex, FdbKind::External),
            Kind::Static | Kind::Local => netlink.set_fdb(key, ifindex, FdbKind::Static),
        };
        made.map(|()| old)
            .with_context(|| format!("the bridge refuses {key} on {}", self.ports.name(id)))
    }
}
