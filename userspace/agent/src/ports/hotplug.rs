//! Following the interfaces as they change, go and come back.

use std::time::Duration;

use anyhow::{Context, Result};
use tracing::{info, warn};
use xorfib_layout::PortId;
use xorfib_net::{Link, LinkEvent};
use xorfib_switch::Millis;

use crate::{
    agent::Agent,
    process::{EVENTS, now, watch},
    state::State,
};

/// How often a port that seems down is looked up because frames arrive on it.
const RECHECK: Millis = 20;
/// A refused interface that is unchanged is left alone for this long, as the attempt itself causes events.
const RETRY: Millis = 1000;
/// No event tells that a veth's peer has changed its offloads, so some ports are asked each time.
const POLL: Duration = Duration::from_millis(500);
const POLLED_AT_ONCE: usize = 32;

pub async fn follow(agent: &Agent) -> Result<()> {
    let watcher = agent.with(|state| watch(&state.ports.watcher))?;
    let (mut poll, mut next) = (tokio::time::interval(POLL), PortId(0));
    poll.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            ready = watcher.ready(EVENTS) => ready?.clear_ready(),
            _ = poll.tick() => {
                next = agent.with(|state| state.poll_xdp(next));
                agent.with(State::poll_refused);
            }
        }
        agent.with(State::read_links);
        crate::learning::sweep(agent).await;
    }
}

impl State {
    /// Takes in every link event that is waiting.
    pub fn read_links(&mut self) {
        let events = self.ports.watcher.read().unwrap_or_else(|_| vec![LinkEvent::Overrun]);
        if self.follower.is_some() {
            // Its own events have the links' in order with the entries'.
            return self.catch_up_with_bridge();
        }
        for event in events {
            match event {
                LinkEvent::Changed(link) => self.link_changed(*link),
                LinkEvent::Removed(ifindex) => self.link_removed(ifindex, None),
                LinkEvent::Overrun => {
                    info!("link events were lost; listing the interfaces afresh");
                    if let Err(error) = self.resynchronise() {
                        warn!("{error:#}");
                    }
                }
            }
        }
    }

    /// Looks a port's interface up, unless that was just done.
    pub fn recheck(&mut self, id: PortId, now: Millis) {
        let Some(port) = self.ports.get_mut(id).filter(|port| now >= port.checked + RECHECK) else {
            return;
        };
        let Some(ifindex) = port.link.as_ref().map(|link| link.index) else { return };
        port.checked = now;
        // Older news must not follow the answer.
        self.read_links();
        if let Ok(Some(link)) = self.ports.wiring.netlink.link(ifindex) {
            self.link_changed(link);
        }
    }

    fn resynchronise(&mut self) -> Result<()> {
        let links = self.ports.wiring.netlink.links().context("cannot list the interfaces")?;
        let mut gone = self.ports.by_index.clone();
        for link in &links {
            if gone.contains_key(&link.index) && self.ports.wiring.is_plugged(link) {
                gone.remove(&link.index);
            }
        }
        gone.into_keys().for_each(|ifindex| self.link_removed(ifindex, None));
        links.into_iter().for_each(|link| self.link_changed(link));
        Ok(())
    }

    fn link_changed(&mut self, link: Link) {
        match (self.ports.of_interface(link.index), link.unfit_as_port()) {
            (Some(_), Some(reason)) => self.link_removed(link.index, Some(reason)),
            (Some(id), None) => self.update_link(id, link),
            (None, _) => self.offer(&link),
        }
    }

    fn link_removed(&mut self, ifindex: u32, reason: Option<String>) {
        let Some(id) = self.ports.of_interface(ifindex) else { return };
        self.unbind(id);
        info!(port = self.ports.name(id), reason, "the port has lost its interface");
        self.ports.get_mut(id).into_iter().for_each(|port| port.reason.clone_from(&reason));
    }

    /// Gives an interface to the port that is waiting for one of its name.
    fn offer(&mut self, link: &Link) {
        let waiting = self.ports.iter().find(|(_, port)| {
            let identity = &port.identity;
            let named = link.is_called(&identity.name) || link.is_called(&identity.added_as);
            let lately_refused = now() < port.checked + RETRY
                && port.refused.as_ref().is_some_and(|refused| is_alike(refused, link));
            port.link.is_none() && !identity.parked && named && !lately_refused
        });
        let Some((id, port)) = waiting else { return };
        let hook = port.identity.hook.unwrap_or(self.ports.hook);
        // The event may be old.
        let Ok(Some(current)) = self.ports.wiring.netlink.link(link.index) else { return };
        if current.name != link.name {
            return;
        }
        let (reason, refused) = match current.unfit_as_port() {
            Some(reason) => (reason, None),
            None => match self.join(id, current.clone(), hook) {
                Ok(()) => return,
                Err(error) => (format!("{error:#}"), Some(current)),
            },
        };
        warn!(port = link.name, "it cannot rejoin: {reason}");
        self.ports.refuse(id, reason, refused);
    }

    /// Attaches to an interface and makes it the port's.
    pub fn join(&mut self, id: PortId, link: Link, hook: xorfib_protocol::Hook) -> Result<()> {
        let plug = self.ports.wiring.plug(self.fib.kernel_mut(), &link, hook)?;
        self.bind(id, link.clone(), plug.xdp).inspect_err(|_| self.ports.wiring.undo(&link, plug))
    }

    /// Offers refused interfaces again once they have changed. No event tells that someone else's
    /// XDP link has gone.
    fn poll_refused(&mut self) {
        let refused = self.ports.iter().filter_map(|(id, port)| Some((id, port.refused.clone()?)));
        for (id, old) in refused.collect::<Vec<_>>() {
            match self.ports.wiring.netlink.link(old.index) {
                Ok(Some(link)) if !is_alike(&old, &link) => self.link_changed(link),
                Ok(None) => self.ports.get_mut(id).into_iter().for_each(|port| port.refused = None),
                _ => {}
            }
        }
    }

    /// Asks some XDP ports, from `first` on, whether they take XDP's frames. Gives the next to ask.
    fn poll_xdp(&mut self, first: PortId) -> PortId {
        let mut ports = self.ports.all.range_mut(first..).filter(|(_, port)| port.xdp);
        let mut changed = Vec::new();
        for (&id, port) in ports.by_ref().take(POLLED_AT_ONCE) {
            let takes = self.ports.wiring.takes_xdp_frames(port.identity.ifindex);
            changed.extend((std::mem::replace(&mut port.xdp_out, takes) != takes).then_some(id));
        }
        let next = ports.next().map_or(PortId(0), |(&id, _)| id);
        changed.into_iter().for_each(|id| self.publish_flags(id));
        next
    }
}

/// Whether it is the same interface, and unchanged in all that makes a hook refuse one.
fn is_alike(one: &Link, other: &Link) -> bool {
    (one.index, one.mtu, one.xdp_program) == (other.index, other.mtu, other.xdp_program)
}
