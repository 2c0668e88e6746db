//! Keeping each of the switch's own ports attached to its interface, as those change, go and come
//! back. It asks the kernel only about the interfaces that ports have or want.

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    net::IpAddr,
    os::fd::{AsFd, BorrowedFd},
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use tracing::{info, warn};
use xorfib_core::{
    action::{Job, OwnJob, Wanted},
    event::OwnEvent,
    ports::Interface,
};
use xorfib_datapath::{Maps, Programs};
use xorfib_layout::PortId;
use xorfib_net::{Link, LinkEvent, LinkWatcher};
use xorfib_protocol::Hook;

use super::{
    Events, Worker,
    patterns::Patterns,
    wiring::{Attached, Wiring},
};
use crate::settings::{Settings, refuse_loop};

/// A refused interface that is unchanged is left alone for this long, as the attempt itself causes
/// link events.
const RETRY: Duration = Duration::from_secs(1);
/// How often it looks for changes of which no event tells.
const POLL: Duration = Duration::from_millis(500);
const POLLED_AT_ONCE: usize = 32;

pub struct OwnWorker {
    pub wiring: Wiring,
    /// The index of the host's end of the host interface.
    pub host: Option<u32>,
    host_name: Option<String>,
    /// For ports that have none of their own.
    hook: Hook,
    programs: Programs,
    maps: Arc<Maps>,
    watcher: LinkWatcher,
    patterns: Patterns,
    ports: BTreeMap<PortId, Slot>,
    by_index: HashMap<u32, PortId>,
    /// Interfaces that ports have lost, and whose pins have yet to be removed.
    lost: VecDeque<u32>,
    /// When the last poll was, and the port at which the next starts.
    polled: (Instant, PortId),
    events: Events,
}

struct Slot {
    wanted: Wanted,
    interface: Option<Interface>,
    /// The interface that was last refused, and when.
    refused: Option<(Link, Instant)>,
}

impl OwnWorker {
    /// `watcher` must be older than all that the caller has read of interfaces.
    pub fn new(
        settings: &Settings,
        wiring: Wiring,
        watcher: LinkWatcher,
        maps: Arc<Maps>,
        programs: Programs,
        events: Events,
    ) -> Self {
        Self {
            wiring,
            host: None,
            host_name: settings.host_interface.clone(),
            hook: settings.hook,
            programs,
            maps,
            watcher,
            patterns: Patterns::new(settings, events.clone()),
            ports: BTreeMap::new(),
            by_index: HashMap::new(),
            lost: VecDeque::new(),
            polled: (Instant::now(), PortId(0)),
            events,
        }
    }

    /// Adds a port that has no interface yet.
    pub fn want(&mut self, id: PortId, wanted: Wanted) {
        self.ports.insert(id, Slot { wanted, interface: None, refused: None });
    }

    /// Attaches to an interface and makes it the port's.
    pub fn join(&mut self, id: PortId, link: Link) -> Result<(Interface, Attached)> {
        self.detach_lost(usize::MAX);
        let slot = self.ports.get_mut(&id).context("the port is gone")?;
        slot.refused = None;
        link.unfit_as_port().map_or(Ok(()), |reason| Err(anyhow!(reason)))?;
        ensure!(!self.by_index.contains_key(&link.index), "{} is a port already", link.name);
        let attached =
            self.wiring.attach(&self.programs, &link, slot.wanted.hook.unwrap_or(self.hook));
        let attached =
            attached.inspect_err(|_| slot.refused = Some((link.clone(), Instant::now())))?;
        self.by_index.insert(link.index, id);
        self.patterns.note(&link);
        let interface = self.wiring.interface(link, attached);
        slot.interface = Some(interface.clone());
        Ok((interface, attached))
    }

    /// Detaches all that an earlier agent attached and no port now needs.
    pub fn detach_leftovers(&mut self) -> Result<()> {
        for ifindex in self.wiring.pins().ports() {
            match self.by_index.get(&ifindex).and_then(|&id| self.interface(id)) {
                Some(interface) if interface.xdp => {}
                Some(_) => self.wiring.leave_xdp(ifindex)?,
                None => self.wiring.detach(ifindex),
            }
        }
        Ok(())
    }

    /// Tells the core of the interfaces that match a pattern, and that it does not know.
    pub fn match_patterns(&mut self) {
        self.patterns.offer_all(&mut self.wiring.netlink);
    }

    fn interface(&self, id: PortId) -> Option<&Interface> {
        self.ports.get(&id)?.interface.as_ref()
    }

    fn report(&self, id: PortId, reason: Option<String>) {
        self.events
            .send(OwnEvent::Interface(id, self.interface(id).cloned().map(Box::new).ok_or(reason)));
    }

    fn inspect(&mut self, name: &str) -> Result<(Box<Link>, Vec<IpAddr>)> {
        let Some(link) = self.wiring.netlink.link_by_name(name)? else {
            bail!("{}: no such interface", name.escape_debug());
        };
        refuse_loop(self.host_name.as_deref(), |host| link.is_called(host))?;
        link.unfit_as_port().map_or(Ok(()), |reason| Err(anyhow!(reason)))?;
        let addresses = self.wiring.netlink.addresses(link.index).unwrap_or_default();
        Ok((Box::new(link), addresses))
    }

    fn assign(&mut self, id: PortId, wanted: Option<Wanted>) {
        if let Some(Interface { link, .. }) = self.ports.remove(&id).and_then(|slot| slot.interface)
        {
            self.by_index.remove(&link.index);
            self.lost.push_back(link.index);
        }
        self.detach_lost(usize::MAX);
        wanted.into_iter().for_each(|wanted| self.want(id, wanted));
        let refusal = self.find(id).and_then(|link| self.join(id, link).err());
        self.report(id, refusal.map(|error| format!("{error:#}")));
    }

    /// An interface that has a name which the port wants.
    fn find(&mut self, id: PortId) -> Option<Link> {
        let mut names = self.ports.get(&id)?.wanted.names.iter();
        names.find_map(|name| self.wiring.netlink.link_by_name(name).ok()?)
    }

    /// Takes in every link event that is waiting.
    fn read_links(&mut self) {
        for event in self.watcher.read().unwrap_or_else(|_| vec![LinkEvent::Overrun]) {
            match event {
                LinkEvent::Changed(link) => self.link_changed(*link),
                LinkEvent::Removed(ifindex) => self.link_removed(ifindex, None),
                LinkEvent::Overrun => self.resynchronise(),
            }
        }
    }

    fn resynchronise(&mut self) {
        info!("link events were lost; looking up the ports' interfaces afresh");
        let indices: Vec<_> = self.by_index.keys().copied().chain(self.host).collect();
        indices.into_iter().for_each(|ifindex| self.look_up(ifindex));
        let absent = self.ports.iter().filter(|(_, slot)| slot.interface.is_none());
        for id in absent.map(|(&id, _)| id).collect::<Vec<_>>() {
            self.find(id).into_iter().for_each(|link| self.link_changed(link));
        }
        self.match_patterns();
    }

    fn look_up(&mut self, ifindex: u32) {
        match self.wiring.netlink.link(ifindex) {
            // Another interface may have the index by now.
            Ok(Some(link)) if self.wiring.is_attached(&link) || self.host == Some(ifindex) => {
                self.link_changed(link)
            }
            Ok(_) => self.link_removed(ifindex, None),
            Err(error) => warn!(ifindex, "cannot look up an interface: {error}"),
        }
    }

    fn link_changed(&mut self, link: Link) {
        if let Some(mac) = link.mac.filter(|_| self.host == Some(link.index)) {
            self.events.send(OwnEvent::HostAddress(mac));
        }
        let Some(&id) = self.by_index.get(&link.index) else { return self.offer(&link) };
        if let Some(reason) = link.unfit_as_port() {
            return self.link_removed(link.index, Some(reason));
        }
        if let Some(Slot { wanted, interface: Some(interface), .. }) = self.ports.get_mut(&id) {
            wanted.names[0].clone_from(&link.name);
            interface.link = link;
            self.report(id, None);
        }
    }

    fn link_removed(&mut self, ifindex: u32, reason: Option<String>) {
        self.host.take_if(|host| *host == ifindex);
        self.patterns.forget(ifindex);
        let Some(id) = self.by_index.remove(&ifindex) else { return };
        let lost = self.ports.get_mut(&id).and_then(|slot| slot.interface.take());
        info!(port = lost.map(|it| it.link.name), reason, "the port has lost its interface");
        self.report(id, reason);
        self.lost.push_back(ifindex);
    }

    /// Gives an interface to the port that is waiting for one of its name.
    fn offer(&mut self, link: &Link) {
        let waiting = self.ports.iter().find(|(_, slot)| {
            let lately_refused =
                |(old, when): &(Link, Instant)| is_alike(old, link) && when.elapsed() < RETRY;
            slot.interface.is_none()
                && !slot.wanted.transient
                && slot.wanted.names.iter().any(|name| link.is_called(name))
                && !slot.refused.as_ref().is_some_and(lately_refused)
        });
        let Some((&id, _)) = waiting else { return self.patterns.offer(link) };
        // The event may be old.
        let Ok(Some(current)) = self.wiring.netlink.link(link.index) else { return };
        if current.name == link.name {
            let reason = self.join(id, current).err().map(|error| format!("{error:#}"));
            reason.iter().for_each(|reason| warn!(port = link.name, "it cannot rejoin: {reason}"));
            self.report(id, reason);
        }
    }

    fn detach_lost(&mut self, most: usize) {
        self.lost
            .drain(..self.lost.len().min(most))
            .for_each(|ifindex| self.wiring.detach(ifindex));
    }

    /// Offers refused interfaces again once they have changed. No event tells that someone else's
    /// XDP link has gone.
    fn poll_refused(&mut self) {
        let refused =
            self.ports.iter().filter_map(|(&id, slot)| Some((id, slot.refused.clone()?.0)));
        for (id, old) in refused.collect::<Vec<_>>() {
            match self.wiring.netlink.link(old.index) {
                Ok(Some(link)) if !is_alike(&old, &link) => self.link_changed(link),
                Ok(None) => {
                    self.ports.get_mut(&id).into_iter().for_each(|slot| slot.refused = None)
                }
                _ => {}
            }
        }
    }

    /// Asks some XDP ports whether they take XDP's frames. No event tells that a veth's peer has
    /// changed its offloads.
    fn poll_xdp(&mut self) {
        let ports = self.ports.range_mut(self.polled.1..);
        let mut ports = ports
            .filter_map(|(&id, slot)| Some((id, slot.interface.as_mut().filter(|it| it.xdp)?)));
        let mut changed = Vec::new();
        for (id, interface) in ports.by_ref().take(POLLED_AT_ONCE) {
            let takes = self.wiring.takes_xdp_frames(interface.link.index);
            changed
                .extend((std::mem::replace(&mut interface.xdp_out, takes) != takes).then_some(id));
        }
        self.polled = (Instant::now(), ports.next().map_or(PortId(0), |(id, _)| id));
        changed.into_iter().for_each(|id| self.report(id, None));
    }
}

impl Worker for OwnWorker {
    fn run(&mut self, job: Job) {
        let Job::Own(job) = job else { return };
        // Older news must not follow the job's answer.
        self.read_links();
        match job {
            OwnJob::Inspect(name) => {
                let answer = self.inspect(&name);
                self.events.send(OwnEvent::Inspected(answer));
            }
            OwnJob::Assign(id, wanted) => self.assign(id, wanted),
            OwnJob::Recheck(id) => {
                self.interface(id)
                    .map(|it| it.link.index)
                    .into_iter()
                    .for_each(|index| self.look_up(index));
                self.events.send(OwnEvent::Rechecked(id));
            }
            OwnJob::Sync => self.events.send(OwnEvent::Synced),
        }
    }

    fn swap(&mut self, programs: Programs) -> Result<()> {
        self.programs = programs;
        self.wiring
            .swap(&self.programs, self.ports.values().filter_map(|slot| slot.interface.as_ref()))?;
        self.wiring.pins().pin_maps(&self.maps, &self.programs)
    }

    fn outdated_ports(&mut self) -> Result<Vec<String>> {
        self.wiring.outdated(
            &self.programs,
            self.ports.values().filter_map(|slot| slot.interface.as_ref()),
        )
    }

    fn idle(&mut self) -> (Duration, Option<BorrowedFd<'_>>) {
        self.read_links();
        // One at a time, as news of other interfaces is more urgent.
        self.detach_lost(1);
        if self.polled.0.elapsed() >= POLL {
            self.poll_xdp();
            self.poll_refused();
        }
        let time = if self.lost.is_empty() { POLL } else { Duration::ZERO };
        (time.saturating_sub(self.polled.0.elapsed()), Some(self.watcher.as_fd()))
    }

    fn stop(&mut self) {
        self.detach_lost(usize::MAX);
    }
}

/// Whether it is the same interface, and unchanged in all that makes a hook refuse one.
fn is_alike(one: &Link, other: &Link) -> bool {
    (one.index, one.mtu, one.xdp_program) == (other.index, other.mtu, other.xdp_program)
}
