//! The commands that change ports.

use anyhow::{Context, Result, bail, ensure};
use tokio::sync::MutexGuard;
use tracing::info;
use xorfib_layout::PortId;
use xorfib_protocol::{Hook, PortChange, Reply};
use xorfib_switch::{PortSettings, VlanRange};

use super::{Client, edit, entries::Selection};
use crate::{
    agent::Agent,
    fib::rebuild::settle,
    ports::{Identity, PortRecord, too_many},
    state::State,
};

async fn turn(agent: &Agent) -> Result<MutexGuard<'_, ()>> {
    if let Some(bridge) = &agent.settings.bridge {
        bail!("the ports are those of {bridge}; change them with `ip link` and `bridge`");
    }
    Ok(agent.commands.lock().await)
}

pub async fn add(agent: &Agent, client: &Client, name: &str, hook: Option<Hook>) -> Result<()> {
    let _turn = turn(agent).await?;
    let (link, known) = agent.with(|state| {
        let link = state.ports.wiring.netlink.link_by_name(name)?;
        let link = link.with_context(|| format!("{}: no such interface", name.escape_debug()))?;
        ensure!(state.ports.of_interface(link.index).is_none(), "{} is a port already", link.name);
        agent.settings.refuse_loop(|host| link.is_called(host))?;
        link.unfit_as_port().map_or(Ok(()), |reason| Err(anyhow::anyhow!(reason)))?;
        let known = [name, &link.name].into_iter().find_map(|name| state.ports.find(name).ok());
        Ok((link, known))
    })?;
    let id = match known {
        Some(id) => id,
        None => free_number(agent).await?,
    };
    let (record, plug) = agent.with(|state| {
        let new =
            PortRecord { identity: Identity::new(name, hook), settings: PortSettings::default() };
        let mut record = state.port_record(id).unwrap_or(new);
        let identity = &mut record.identity;
        if std::mem::take(&mut identity.parked) {
            identity.declared = None;
        }
        (identity.name, identity.ifindex) = (link.name.clone(), link.index);
        identity.hook = hook.or(identity.hook);
        // The programs pass all frames on until the interface is bound.
        let hook = identity.hook.unwrap_or(state.ports.hook);
        anyhow::Ok((record, state.ports.wiring.plug(state.fib.kernel_mut(), &link, hook)?))
    })?;
    if let Err(error) = edit::write(agent, vec![(id, Some(record.clone()))], &[]).await {
        agent.with(|state| state.ports.wiring.undo(&link, plug));
        return Err(error);
    }
    let addresses = agent.with(|state| {
        state.read_links();
        state.put_port(id, record);
        // The interface and the table may both have changed during the write.
        match state.ports.wiring.netlink.link(link.index)? {
            _ if state.ports.of_interface(link.index).is_some() => {}
            Some(link) => {
                state.ports.wiring.swap(state.fib.kernel_mut(), &link)?;
                state.bind(id, link, plug.xdp)?;
            }
            None => state.ports.wiring.unplug(link.index),
        }
        anyhow::Ok(state.ports.wiring.netlink.addresses(link.index).unwrap_or_default())
    })?;
    drop(_turn);
    let Some(address) = addresses.first() else { return Ok(()) };
    let note = format!("as a port, {name} no longer serves {address}; see fibd --host-interface");
    client.send(Reply::Note(note)).await
}

/// A number whose entries are all gone. If there is none, the port that has been without an
/// interface for longest gives up its own, unless it has static entries.
async fn free_number(agent: &Agent) -> Result<PortId> {
    let bits = agent.settings.sizing.cell_bits;
    settle(agent).await?;
    if let Some(id) = agent.with(|state| state.ports.free_number(bits)) {
        return Ok(id);
    }
    let idle = agent.with(|state| {
        let unused =
            |&id: &PortId| state.switch.port(id).is_some_and(|port| port.static_entries == 0);
        state.ports.absent().into_iter().find(unused)
    });
    let id = idle.with_context(|| too_many(bits))?;
    agent.with(|state| {
        info!(port = state.ports.name(id), "forgetting an absent port, to make room")
    });
    remove(agent, id).await.map(|()| id)
}

pub async fn delete(agent: &Agent, name: &str) -> Result<()> {
    let _turn = turn(agent).await?;
    remove(agent, agent.with(|state| state.ports.find(name))?).await
}

async fn remove(agent: &Agent, id: PortId) -> Result<()> {
    let selection = Selection::of_port(id);
    edit::write(agent, vec![(id, None)], &selection.deletions(agent).await).await?;
    agent.with(|state| {
        state.ports.get_mut(id).into_iter().for_each(|port| port.identity.parked = true);
        state.publish(id);
        state.unbind(id);
        // Reports from the port must not be taken for those of the next with its number.
        state.catch_up();
    });
    // It went on learning during the write.
    let applied = edit::apply(agent, selection.deletions(agent).await).await;
    agent.with(|state| state.remove_port(id));
    applied
}

pub async fn set(agent: &Agent, name: &str, change: PortChange) -> Result<()> {
    configure(agent, name, |_, port| {
        port.learning = change.learning.unwrap_or(port.learning);
        port.flood = change.flood.unwrap_or(port.flood);
        port.isolated = change.isolated.unwrap_or(port.isolated);
        port.max_learned = change.max_learned.unwrap_or(port.max_learned);
        Ok(())
    })
    .await
}

pub async fn add_vlans(
    agent: &Agent,
    name: &str,
    ends: [u16; 2],
    pvid: bool,
    untagged: bool,
) -> Result<()> {
    configure(agent, name, |state, port| {
        let range = range(state, ends)?;
        ensure!(!pvid || range.first == range.last, "a pvid is one VLAN, not the range {range}");
        range.iter().for_each(|vlan| port.vlans.add(vlan, pvid, untagged));
        Ok(())
    })
    .await
}

pub async fn delete_vlans(agent: &Agent, name: &str, ends: [u16; 2]) -> Result<()> {
    configure(agent, name, |state, port| {
        let range = range(state, ends)?;
        let is_member = range.iter().any(|vlan| port.vlans.members().contains(vlan));
        ensure!(is_member, "{name} is not in VLAN {range}");
        range.iter().for_each(|vlan| port.vlans.remove(vlan));
        Ok(())
    })
    .await
}

fn range(state: &State, [first, last]: [u16; 2]) -> Result<VlanRange> {
    ensure!(first <= last, "the VLAN range {first}-{last} runs backwards");
    Ok(VlanRange { first: state.vlan(first)?, last: state.vlan(last)? })
}

async fn configure(
    agent: &Agent,
    name: &str,
    change: impl FnOnce(&State, &mut PortSettings) -> Result<()>,
) -> Result<()> {
    let _turn = turn(agent).await?;
    let (id, record) = agent.with(|state| {
        let id = state.ports.find(name)?;
        let mut record = state.port_record(id).context("the port is gone")?;
        change(state, &mut record.settings).map(|()| (id, record))
    })?;
    edit::write(agent, vec![(id, Some(record.clone()))], &[]).await?;
    agent.with(|state| {
        state.switch.set_port(id, record.settings);
        state.publish(id);
        state.fib.maps.forget_reports();
    });
    // What it learned in VLANs that it has left goes now.
    crate::learning::sweep(agent).await;
    Ok(())
}
