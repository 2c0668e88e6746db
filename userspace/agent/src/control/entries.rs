//! The commands that change entries. Each checks everything before it changes anything.

use anyhow::{Context, Result, bail, ensure};
use xorfib_layout::{Key, MAX_PORTS, Mac, PortId, Vlan};
use xorfib_protocol::{Filter, Reply, Row, Target};
use xorfib_switch::{Entry, Kind, SHARDS};

use super::{
    Client,
    edit::{self, Edit},
    kind, row,
};
use crate::{
    agent::{Agent, Pace},
    state::State,
};

/// A [`Filter`] whose names have been looked up.
#[derive(Default)]
pub struct Selection {
    pub port: Option<PortId>,
    vlan: Option<Vlan>,
    state: Option<xorfib_protocol::State>,
}

impl Selection {
    pub fn of_port(id: PortId) -> Self {
        Self { port: Some(id), ..Self::default() }
    }

    pub fn rows<'a>(&'a self, state: &'a State, shard: usize) -> impl Iterator<Item = Row> {
        let rows = state.switch.shard(shard).filter_map(|(key, entry)| row(key, entry));
        rows.filter(|row| {
            self.port.is_none_or(|port| port.0 == row.port)
                && self.vlan.is_none_or(|vlan| Key(row.key).vlan() == Some(vlan))
                && self.state.is_none_or(|state| state == row.state)
        })
    }

    /// The edits that delete what is selected.
    pub async fn deletions(&self, agent: &Agent) -> Vec<Edit> {
        let (mut edits, mut pace) = (Vec::new(), Pace::default());
        for shard in 0..SHARDS {
            let visited = agent.with(|state| {
                // As on a bridge, what a routing daemon has added is for it to take away.
                let external = |&key: &Key| {
                    state.switch.get(key).is_some_and(|entry| entry.kind == Kind::External)
                };
                let keys = self.rows(state, shard).map(|row| Key(row.key));
                edits.extend(keys.filter(|key| !external(key)).map(|key| (key, None)));
                state.switch.shard(shard).len()
            });
            pace.after(visited).await;
        }
        edits
    }
}

impl State {
    pub fn select(&self, filter: &Filter) -> Result<Selection> {
        Ok(Selection {
            port: filter.port.as_ref().map(|name| self.ports.find(name)).transpose()?,
            vlan: filter.vlan.map(|vid| self.vlan(vid)).transpose()?,
            state: filter.state,
        })
    }

    pub fn vlan(&self, vid: u16) -> Result<Vlan> {
        let vlan = Vlan::new(vid).with_context(|| format!("{vid} is not a VLAN; use 1 to 4094"))?;
        ensure!(
            self.switch.config().vlan_aware,
            "this switch has no VLANs; start fibd with --vlan-aware"
        );
        Ok(vlan)
    }

    /// The entries of an address: in the VLAN named, or else in any, the lowest first.
    pub fn find_entries(&self, target: Target) -> Result<Vec<(Key, Entry)>> {
        let mac = Mac::from_u64(target.mac);
        let keys = match target.vlan {
            Some(vid) => self.vlan(vid).map(|_| vid..=vid)?,
            None if self.switch.config().vlan_aware => 1..=4094,
            None => 0..=0,
        };
        let keys = keys.map(|vid| Key::with_vid(mac, vid));
        let found = keys.filter_map(|key| Some((key, self.switch.get(key)?)));
        let found: Vec<_> = found.filter(|(_, entry)| entry.kind != Kind::Local).collect();
        ensure!(
            !found.is_empty(),
            "there is no entry for {}",
            Key::with_vid(mac, target.vlan.unwrap_or(0))
        );
        Ok(found)
    }

    /// Adds the edits that put an address on a port. With no VLAN named, that is one for each VLAN
    /// of the port, as on a bridge.
    fn place(&self, target: Target, id: PortId, kind: Kind, edits: &mut Vec<Edit>) -> Result<()> {
        let (mac, name) = (Mac::from_u64(target.mac), || self.ports.name(id));
        ensure!(!mac.is_multicast(), "{mac} is a multicast address, which is always flooded");
        let mut add = |vlan| edits.push((Key::new(mac, vlan), Some((id, kind))));
        if let Some(vid) = target.vlan {
            let vlan = Some(self.vlan(vid)?);
            ensure!(
                self.switch.admits(id, Key::new(mac, vlan)),
                "{0} is not in VLAN {vid}; run `fibctl vlan add dev {0} vid {vid}`",
                name()
            );
            add(vlan);
        } else if let Some(port) = self.switch.port(id).filter(|_| self.switch.config().vlan_aware)
        {
            let members = port.settings.vlans.members();
            ensure!(
                members.iter().next().is_some(),
                "{} is in no VLAN; see `fibctl vlan add`",
                name()
            );
            members.iter().map(Some).for_each(add);
        } else {
            add(None);
        }
        Ok(())
    }
}

/// Learned entries never keep a static one out, so a flood of sources cannot lock an operator out.
async fn check_room(agent: &Agent, edits: &[Edit]) -> Result<()> {
    let is_static = |edit: &&Edit| matches!(edit.1, Some((_, Kind::Static)));
    let (limit, mut entries, mut fixed) = agent.with(|state| {
        let fixed: usize = state.switch.ports().map(|(_, port)| port.static_entries).sum();
        (state.switch.config().max_entries, state.switch.len(), fixed)
    });
    if entries + edits.len() <= limit {
        return Ok(());
    }
    let (mut adds_dynamic, mut pace) = (false, Pace::default());
    for edit in edits {
        let old = agent.with(|state| state.switch.get(edit.0));
        entries += usize::from(old.is_none());
        fixed += usize::from(is_static(&edit) && old.is_none_or(|old| old.kind != Kind::Static));
        adds_dynamic |= old.is_none() && !is_static(&edit);
        pace.after(1).await;
    }
    let needed = if adds_dynamic { entries } else { fixed };
    ensure!(
        needed <= limit,
        "that makes {needed} entries, over the limit of {limit}; see fibd --max-entries"
    );
    Ok(())
}

pub async fn add(
    agent: &Agent,
    target: Target,
    port: &str,
    kind: Kind,
    replace: bool,
) -> Result<()> {
    // Only an import may have it, from a switch that had learned it.
    ensure!(target.mac != 0, "00:00:00:00:00:00 is no host's address");
    let _turn = agent.commands.lock().await;
    let mut edits = Vec::new();
    agent.with(|state| {
        state.place(target, state.ports.find(port)?, kind, &mut edits)?;
        for &(key, _) in edits.iter().filter(|_| !replace) {
            if let Some(old) = state.switch.get(key).filter(|old| old.kind == Kind::Static) {
                bail!("{key} has a static entry on {}; use `replace`", state.ports.name(old.port));
            }
        }
        Ok(())
    })?;
    check_room(agent, &edits).await?;
    edit::carry_out(agent, edits).await
}

pub async fn delete(agent: &Agent, target: Target, port: Option<&str>) -> Result<()> {
    let _turn = agent.commands.lock().await;
    let edits = agent.with(|state| {
        let port = port.map(|name| state.ports.find(name)).transpose()?;
        let found = state.find_entries(target)?;
        let chosen = found.iter().filter(|(_, entry)| port.is_none_or(|port| port == entry.port));
        let edits: Vec<Edit> = chosen.map(|&(key, _)| (key, None)).collect();
        let (key, entry) = found[0];
        ensure!(
            !edits.is_empty(),
            "{key} is not on that port, but on {}",
            state.ports.name(entry.port)
        );
        Ok(edits)
    })?;
    edit::carry_out(agent, edits).await
}

pub async fn flush(agent: &Agent, filter: &Filter) -> Result<()> {
    let _turn = agent.commands.lock().await;
    let selection = agent.with(|state| {
        // A source that spoke before the command must not be learned after it.
        state.catch_up();
        state.select(filter)
    })?;
    edit::carry_out(agent, selection.deletions(agent).await).await
}

pub async fn import(
    agent: &Agent,
    client: &mut Client,
    ports: &[String],
    count: usize,
) -> Result<()> {
    let limit = agent.settings.sizing.max_entries;
    ensure!(
        count <= limit,
        "{count} rows are over the limit of {limit} entries; see fibd --max-entries"
    );
    ensure!(
        ports.len() <= MAX_PORTS,
        "the rows name more ports than a switch has; use --map OLD=PORT"
    );
    let find_ports = |state: &mut State| {
        let unknown: Vec<_> = ports.iter().filter(|name| state.ports.find(name).is_err()).collect();
        let list =
            unknown.iter().take(8).map(|name| format!("{name:?}")).collect::<Vec<_>>().join(", ");
        let more =
            if unknown.len() > 8 { format!(" and {} more", unknown.len() - 8) } else { "".into() };
        ensure!(unknown.is_empty(), "this switch has no port {list}{more}; use --map OLD=PORT");
        ports.iter().map(|name| state.ports.find(name)).collect::<Result<Vec<_>>>()
    };
    agent.with(find_ports)?;
    client.send(Reply::Ready).await?;
    let (mut batches, mut received) = (Vec::new(), 0);
    while received < count {
        let rows: Vec<Row> = client.receive().await?;
        received += rows.len();
        // Every message but the last is full, or a client could keep its turn for days.
        let full = rows.len() == xorfib_protocol::ROWS_PER_MESSAGE && received < count;
        ensure!(full || received == count, "the rows are not as they were announced");
        batches.push(rows);
    }

    let _turn = agent.commands.lock().await;
    let ports = agent.with(find_ports)?;
    let mut edits = Vec::with_capacity(count);
    for rows in batches {
        agent.with(|state| {
            rows.iter().try_for_each(|row| {
                let vid = (row.key >> 48) as u16;
                let target = Target { mac: row.key, vlan: (vid != 0).then_some(vid) };
                ensure!(
                    vid == 0 || state.switch.config().vlan_aware,
                    "nothing was imported: line {} has a VLAN, and this switch has none; \
                     use --ignore-vlans, or start fibd with --vlan-aware",
                    row.line
                );
                let port = *ports.get(usize::from(row.port)).context("a row names no port")?;
                let placed = state.place(target, port, kind(row.state), &mut edits);
                placed.with_context(|| format!("nothing was imported: line {}", row.line))?;
                ensure!(
                    edits.len() <= limit,
                    "in all their VLANs, the rows are over the limit of {limit} entries"
                );
                Ok(())
            })
        })?;
        tokio::task::yield_now().await;
    }
    check_room(agent, &edits).await?;
    edit::carry_out(agent, edits).await
}
