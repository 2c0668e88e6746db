//! Keeping interfaces as [`xorfib_host::plan`] wants them, and leaving them as they were found.

mod hooks;
mod settings;

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
};

use anyhow::{Context, Error, Result, anyhow};
use tracing::{info, warn};
use xorfib_core::ports::Interface;
use xorfib_datapath::{Attachments, Pins, Programs, shim};
use xorfib_host::{Facts, Glance, Observer, Plan, Role, Situation, plan};
use xorfib_net::{Link, Netlink};
use xorfib_protocol::Hook;

use hooks::{Hooks, InUse};
use settings::{FOR_ANY_HOOK, FOR_XDP, Settings};

/// The note of a port's pin folder that keeps each start from trying XDP again, which may reset a NIC.
const NO_XDP: &str = "no-xdp";

pub struct Wiring {
    pub netlink: Netlink,
    role: Role,
    observer: Observer,
    hooks: Hooks,
    settings: Settings,
    ports: BTreeMap<u32, Port>,
    /// The ports whose facts may have changed since they were planned.
    stale: BTreeSet<u32>,
    /// Whether a device may have been stacked on a port, or taken off, since the last search.
    uppers_are_stale: bool,
    attachments_made: u64,
}

struct Port {
    interface: Interface,
    hook: Hook,
    plan: Plan,
    /// What [`Wiring::undo`] goes back to.
    before: InUse,
    seen: Option<Glance>,
    shim_failure: Option<String>,
}

impl Wiring {
    pub fn new(attachments: Attachments, role: Role) -> Result<Self> {
        Ok(Self {
            netlink: Netlink::open().context("cannot open a netlink socket")?,
            role,
            observer: Observer::open()?,
            hooks: Hooks::new(attachments)?,
            settings: Settings::open()?,
            ports: BTreeMap::new(),
            stale: BTreeSet::new(),
            uppers_are_stale: false,
            attachments_made: 0,
        })
    }

    pub fn pins(&self) -> &Pins {
        self.hooks.pins()
    }

    /// Whether this very interface, and not an earlier one with its index, has our program.
    pub fn is_attached(&self, link: &Link) -> bool {
        self.hooks.in_use(link).has_tc()
    }

    /// Why the interface would be refused. It changes nothing.
    pub fn check(&mut self, link: &Link, hook: Hook) -> Result<()> {
        self.observe(link, hook, self.hooks.in_use(link)).map(drop)
    }

    /// Makes the interface a port, or plans it again and applies the difference. `link` must be fresh.
    ///
    /// The first call only adds, so that an earlier agent's programs go on forwarding until
    /// [`Self::swap`], and if it fails nothing has changed. If a later one fails, the port is detached.
    pub fn attach(&mut self, programs: &Programs, link: &Link, hook: Hook) -> Result<Interface> {
        let (before, is_new) = (self.hooks.in_use(link), !self.ports.contains_key(&link.index));
        self.stale.remove(&link.index);
        let observed = self.observe(link, hook, before);
        let tried = observed.is_ok();
        let outcome = observed.and_then(|observed| self.apply(programs, observed, before, is_new));
        match outcome {
            Err(_) if !is_new => self.release(link.index, true),
            Err(_) if tried => self.go_back(link.index, before),
            _ => {}
        }
        outcome
    }

    fn apply(
        &mut self,
        programs: &Programs,
        (mut facts, mut situation): (Facts, Situation),
        before: InUse,
        is_new: bool,
    ) -> Result<Interface> {
        let (link, hook) = (&facts.link.clone(), situation.hook);
        if is_new && !before.has_tc() {
            // Whatever is noted was left by an earlier interface with this index.
            self.pins().forget(link.index)?;
        }
        let plan = self.carry_out(programs, &mut facts, &mut situation, before)?;
        let wanted = InUse { direct: !plan.shim, shim: plan.shim, xdp: plan.xdp };
        let has_spare = before.exceeds(wanted) || shim::is_behind(link) && !plan.shim;
        if has_spare && is_new {
            self.stale.insert(link.index);
        } else if has_spare {
            self.prune(link.index, wanted)?;
        }
        self.hooks.mark(link.index)?;
        if plan.fit_for_xdp {
            let waiting = self.ports.iter().filter(|(_, it)| it.plan.fit_for_xdp && !it.plan.xdp);
            self.stale.extend(waiting.map(|(&index, _)| index).filter(|&it| it != link.index));
        }
        self.uppers_are_stale |= is_new;

        let old = self.ports.remove(&link.index);
        let interface = self.describe(link, &plan, old.as_ref(), before);
        let (before, seen) = old.map_or((before, None), |old| (old.before, old.seen));
        let shim_failure = situation.shim_failure;
        let port = Port { interface: interface.clone(), hook, plan, before, seen, shim_failure };
        self.ports.insert(link.index, port);
        Ok(interface)
    }

    /// It fails for an interface that the plan refuses.
    fn observe(&mut self, link: &Link, hook: Hook, has: InUse) -> Result<(Facts, Situation)> {
        let facts = self.observer.facts(link, self.hooks.tcx_link(link.index));
        let facts = facts.with_context(|| format!("port {}", link.name))?;
        let known = self.ports.get(&link.index);
        // Whoever asks for XDP is told why it fails, at each start.
        let established = known.is_some() || has.has_tc() && hook != Hook::Xdp;
        let failure = self.pins().note(link.index, NO_XDP).filter(|_| established);
        let situation = Situation {
            established,
            own_programs: usize::from(has.direct) + usize::from(has.shim),
            has_xdp: has.xdp,
            has_xdp_partner: (self.ports.iter())
                .any(|(&index, port)| index != link.index && port.plan.fit_for_xdp),
            xdp_failure: failure.and_then(|it| Some(it.strip_prefix(&xdp_terms(&facts))?.into())),
            shim_failure: known.and_then(|port| port.shim_failure.clone()),
            ..Situation::new(self.role, hook)
        };
        plan(&facts, &situation).map_err(Error::msg)?;
        Ok((facts, situation))
    }

    /// Adds what the plan needs. What the kernel refuses is one more fact, for another plan.
    fn carry_out(
        &mut self,
        programs: &Programs,
        facts: &mut Facts,
        situation: &mut Situation,
        before: InUse,
    ) -> Result<Plan> {
        let link = facts.link.clone();
        let about_port = |error: Error| error.context(format!("port {}", link.name));
        loop {
            let plan = plan(facts, situation).map_err(Error::msg)?;
            if !plan.shim {
                self.hooks.add_direct(programs, link.index).map_err(about_port)?;
            } else if let Err(error) = self.hooks.add_shim(programs, &link) {
                self.hooks.remove_shim(link.index)?;
                situation.shim_failure = Some(format!("{error:#}"));
                continue;
            }
            // A bridge has done this for its own ports.
            if self.role == Role::Switch {
                let pins = self.hooks.pins();
                self.settings.make_promiscuous(pins, &link).map_err(about_port)?;
                self.settings.switch_off(pins, link.index, FOR_ANY_HOOK).map_err(about_port)?;
            }
            if !plan.xdp {
                return Ok(plan);
            }
            let prepared = self.settings.switch_off(self.hooks.pins(), link.index, FOR_XDP);
            match prepared.and_then(|()| self.hooks.add_xdp(programs, link.index)) {
                Ok(()) if situation.has_xdp => return Ok(plan),
                // Many drivers offer to send only now.
                Ok(()) => {
                    facts.xdp = self.settings.ethtool.xdp_features(link.index)?;
                    situation.has_xdp = true;
                    self.pins().set_note(link.index, NO_XDP, None)?;
                }
                Err(error) => {
                    let failure = format!("the driver refused it: {error:#}");
                    let note = xdp_terms(facts) + &failure;
                    self.pins().set_note(link.index, NO_XDP, Some(&note))?;
                    if !before.xdp {
                        self.leave_xdp(link.index)?;
                    }
                    situation.xdp_failure = Some(failure);
                }
            }
        }
    }

    /// What the core is to know of the port. The log gets what is new.
    fn describe(&mut self, link: &Link, plan: &Plan, old: Option<&Port>, had: InUse) -> Interface {
        let (port, hook) = (&link.name, if plan.xdp { "xdp" } else { "tc" });
        if old.is_none_or(|old| old.plan.xdp != plan.xdp) {
            info!(port, hook, kind = link.kind, "attached");
        }
        let is_news = |note: &&String| old.is_none_or(|old| !old.plan.notes.contains(note));
        plan.notes.iter().filter(is_news).for_each(|note| info!(port, "{note}"));
        // The maps must learn of any new device to send to.
        let same_exit = |old: &&Port| {
            old.plan.sends_by_shim == plan.sends_by_shim && (!plan.sends_by_shim || had.shim)
        };
        self.attachments_made += 1;
        Interface {
            link: link.clone(),
            attachment: old
                .filter(same_exit)
                .map_or(self.attachments_made, |it| it.interface.attachment),
            xdp: plan.xdp,
            xdp_out: plan.xdp_out,
            xdp_frags: plan.xdp_frags,
            exit: plan.sends_by_shim.then_some(shim::index(link.index)),
            bypass: plan.bypass.clone(),
            notes: plan.notes.clone(),
        }
    }

    /// Takes note of an event about a port or its shim, or with `None` about any.
    pub fn touch(&mut self, ifindex: Option<u32>) {
        match ifindex.map(shim::port) {
            Some(index) if !self.ports.contains_key(&index) => return,
            Some(index) => _ = self.stale.insert(index),
            None => self.stale.extend(self.ports.keys()),
        }
        self.uppers_are_stale = true;
    }

    /// Has the next [`Self::look_around`] search for stacked devices, though no port has changed.
    pub fn suspect_uppers(&mut self) {
        self.uppers_are_stale = true;
    }

    /// A port that is to be given to [`Self::attach`] again.
    pub fn next_stale(&mut self) -> Option<u32> {
        self.stale.pop_first()
    }

    /// Whether [`Self::look_around`] should come soon.
    pub fn is_unsure(&self) -> bool {
        self.uppers_are_stale
    }

    /// Searches every namespace for stacked devices. Ports hear of them in [`Self::look_around`].
    pub fn find_uppers(&mut self) -> Result<()> {
        self.observer.find_uppers()
    }

    /// Looks for the changes of which no event tells, or not all: other software's tcx programs,
    /// nftables chains and stacked devices, a NIC's queues, a veth's peer, a tunnel's route.
    pub fn look_around(&mut self) -> Result<()> {
        if std::mem::take(&mut self.uppers_are_stale) {
            self.find_uppers()?;
        }
        self.observer.read_chains();
        for (&index, Port { interface, hook, seen, .. }) in &mut self.ports {
            let xdp = *hook == Hook::Xdp || *hook == Hook::Auto && interface.link.is_physical();
            let glance = self.observer.glance(&interface.link, xdp).ok();
            if glance.is_none() || glance != *seen {
                self.stale.insert(index);
            }
            *seen = glance;
        }
        Ok(())
    }

    /// Makes all ports run `programs`, losing no frame.
    pub fn swap(&mut self, programs: &Programs) -> Result<()> {
        for (&index, port) in &self.ports {
            // It may have been deleted a moment ago.
            if let Err(error) = self.hooks.swap(programs, index)
                && self.netlink.link(index)?.is_some()
            {
                let name = &port.interface.link.name;
                return Err(error.context(format!("cannot swap the programs of {name}")));
            }
        }
        Ok(())
    }

    /// The names of the ports that do not run `programs`.
    pub fn outdated(&self, programs: &Programs) -> Vec<String> {
        let ports = self.ports.iter();
        let outdated = ports.filter(|&(&index, port)| !self.hooks.run(programs, index, &port.plan));
        outdated.map(|(_, port)| port.interface.link.name.clone()).collect()
    }

    /// Notes that the interface is the agent's own, to be deleted when it is detached.
    pub fn adopt(&self, ifindex: u32) -> Result<()> {
        Settings::adopt(self.pins(), ifindex)
    }

    /// Gives the host's interface this MTU, unless its own was set by hand.
    pub fn offer_mtu(&mut self, host: u32, mtu: u32) -> Result<()> {
        self.settings.offer_mtu(self.hooks.pins(), host, mtu)
    }

    /// Takes back what each port's first [`Self::attach`] added.
    pub fn undo(&mut self) {
        while let Some((index, port)) = self.ports.pop_first() {
            self.go_back(index, port.before);
        }
    }

    fn go_back(&mut self, ifindex: u32, before: InUse) {
        if !before.has_tc() {
            self.detach(ifindex);
        } else if let Err(error) = self.prune(ifindex, before) {
            warn!(ifindex, "cannot restore an interface: {error:#}");
        }
    }

    fn prune(&mut self, ifindex: u32, keep: InUse) -> Result<()> {
        if !keep.xdp {
            self.leave_xdp(ifindex)?;
        }
        self.hooks.prune_tc(ifindex, keep)
    }

    /// Detaches XDP if it is there, and restores the offloads that it needed off.
    fn leave_xdp(&mut self, ifindex: u32) -> Result<()> {
        self.hooks.remove_xdp(ifindex)?;
        self.settings.restore(self.hooks.pins(), ifindex, |setting| FOR_XDP.contains(&setting))
    }

    /// Detaches and restores an interface, which may be gone. A failure is logged.
    pub fn detach(&mut self, ifindex: u32) {
        self.release(ifindex, false);
    }

    fn release(&mut self, ifindex: u32, is_same: bool) {
        if let Err(error) = self.try_release(ifindex, is_same) {
            warn!(ifindex, "cannot restore an interface: {error:#}");
        }
    }

    /// Without `is_same`, an interface that lacks our program is taken for a later one with the index.
    fn try_release(&mut self, ifindex: u32, is_same: bool) -> Result<()> {
        self.ports.remove(&ifindex);
        self.stale.remove(&ifindex);
        let link = self.netlink.link(ifindex)?;
        // A bridge's port has lost its links if its agent was killed, and has only offloads noted.
        let bridged = !Settings::has_made_promiscuous(self.pins(), ifindex);
        let ours = link.as_ref().is_some_and(|link| is_same || bridged || self.is_attached(link));
        self.hooks.remove_xdp(ifindex)?;
        self.hooks.prune_tc(ifindex, InUse::default())?;
        let restored =
            if ours { self.settings.restore(self.hooks.pins(), ifindex, |_| true) } else { Ok(()) };
        self.pins().forget(ifindex).and(restored)
    }
}

/// What a driver's refusal of XDP may depend on. It is tried again when that changes.
fn xdp_terms(facts: &Facts) -> String {
    format!("{} {} ", facts.link.mtu, facts.queues.unwrap_or(0))
}

/// Undoes all that the switch of this pin folder did to the system. It needs no store.
pub fn tear_down(pin_dir: &Path) -> Result<()> {
    let mut wiring = Wiring::new(Attachments::pinned(Pins::open(pin_dir)?), Role::Switch)?;
    let mut outcome = Ok(());
    for ifindex in wiring.pins().ports() {
        let detached = wiring.try_release(ifindex, false);
        outcome = outcome.and(detached.map_err(|error| anyhow!("interface {ifindex}: {error:#}")));
    }
    outcome.and_then(|()| wiring.pins().remove_all())
}
