//! Making an interface fit to be a port, and leaving it as it was found.

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use tracing::{info, warn};
use xorfib_core::ports::Interface;
use xorfib_datapath::{Attachments, Pins, Programs};
use xorfib_net::{Ethtool, Link, Netlink};
use xorfib_protocol::Hook;

/// Notes in the pin folder, besides those of offloads.
const PROMISCUOUS: &str = "promiscuous";
const PRESENT: &str = "present";

/// Merged frames cannot be split again as they were, and unknown VLANs must reach the program.
const OFF_FOR_ANY_HOOK: [&str; 3] = ["rx-lro", "rx-vlan-filter", "rx-vlan-stag-filter"];
/// XDP sees only the frame's bytes, so tags must stay in them. Drivers refuse XDP with the last.
const OFF_FOR_XDP: [&str; 3] = ["rx-vlan-hw-parse", "rx-vlan-stag-hw-parse", "rx-gro-hw"];

pub struct Wiring {
    pub netlink: Netlink,
    ethtool: Ethtool,
    attachments: Attachments,
    attachments_made: u64,
}

/// What [`Wiring::attach`] did.
#[derive(Clone, Copy)]
pub struct Attached {
    pub xdp: bool,
    new_tc: bool,
    new_xdp: bool,
}

impl Wiring {
    pub fn new(attachments: Attachments) -> Result<Self> {
        let netlink = Netlink::open().context("cannot open a netlink socket")?;
        let ethtool = Ethtool::open().context("cannot open an ethtool socket")?;
        Ok(Self { netlink, ethtool, attachments, attachments_made: 0 })
    }

    pub fn pins(&self) -> &Pins {
        self.attachments.pins()
    }

    /// Whether this very interface, and not an earlier one with its index, has our program.
    pub fn is_attached(&self, link: &Link) -> bool {
        self.attachments.has_tc(link.index)
    }

    /// Whether someone else's tc filters see what arrives. In doubt, they do.
    pub fn has_other_filters(&mut self, ifindex: u32) -> bool {
        let ours = |&priority: &u16| self.attachments.owns_priority(ifindex, priority);
        !self.netlink.ingress_filters(ifindex).is_ok_and(|filters| filters.iter().all(ours))
    }

    /// The names of those `interfaces` that do not run `programs`.
    pub fn outdated<'a>(
        &self,
        programs: &Programs,
        interfaces: impl Iterator<Item = &'a Interface>,
    ) -> Result<Vec<String>> {
        let mut names = Vec::new();
        for Interface { link, xdp, .. } in interfaces {
            let runs =
                self.is_attached(link) && self.attachments.runs(programs, link.index, *xdp)?;
            names.extend((!runs).then(|| link.name.clone()));
        }
        Ok(names)
    }

    /// What the core is to know of an interface that has just been attached.
    pub fn interface(&mut self, link: Link, Attached { xdp, .. }: Attached) -> Interface {
        self.attachments_made += 1;
        let xdp_out = xdp && self.takes_xdp_frames(link.index);
        Interface { link, attachment: self.attachments_made, xdp, xdp_out }
    }

    /// Attaches the programs that the interface lacks. Those that it has stay, until
    /// [`Self::swap`]. On failure nothing has changed.
    pub fn attach(&mut self, programs: &Programs, link: &Link, hook: Hook) -> Result<Attached> {
        let had_xdp = self.attachments.has_xdp(link.index);
        if let Some(refusal) = link.foreign_xdp_refusal().filter(|_| hook != Hook::Tc && !had_xdp) {
            bail!(refusal);
        }
        let tc = self.attachments.attach_tc(programs, link.index, &link.name);
        let new_tc = tc.with_context(|| format!("port {}", link.name))?;
        let mut attached = Attached { xdp: false, new_tc, new_xdp: !had_xdp };
        match self.prepare(programs, link, hook, had_xdp) {
            Ok(xdp) => attached.xdp = xdp,
            Err(error) => {
                self.undo(link.index, attached);
                return Err(error.context(format!("port {}", link.name)));
            }
        }
        Ok(attached)
    }

    /// Says whether the port is to run XDP.
    fn prepare(
        &mut self,
        programs: &Programs,
        link: &Link,
        hook: Hook,
        had_xdp: bool,
    ) -> Result<bool> {
        // A bridge has done this for its own ports.
        if link.master.is_none() {
            self.pins().remember(link.index, PROMISCUOUS, link.promiscuous)?;
            self.netlink.set_promiscuous(link.index, true).context("cannot make it promiscuous")?;
            self.switch_off(link, &OFF_FOR_ANY_HOOK)?;
        }
        let port = &link.name;
        if hook == Hook::Tc || hook == Hook::Auto && !link.is_physical() {
            info!(port, hook = "tc", kind = link.kind, "attached");
            return Ok(false);
        }
        match if had_xdp { Ok(()) } else { self.attach_xdp(programs, link) } {
            Ok(()) if link.kind.as_deref() == Some("veth") => {
                let needs = "ethtool -K PEER gro on tx off txvlan off";
                info!(port, hook = "xdp", "attached; the veth's peer needs `{needs}`");
            }
            Ok(()) => info!(port, hook = "xdp", "attached"),
            Err(error) if hook == Hook::Auto => {
                self.leave_xdp(link.index)?;
                info!(port, hook = "tc", "attached; native XDP failed: {error:#}");
                return Ok(false);
            }
            Err(error) => bail!("native XDP failed: {error:#}; use --hook auto, or the tc hook"),
        }
        Ok(true)
    }

    fn attach_xdp(&mut self, programs: &Programs, link: &Link) -> Result<()> {
        // Changing offloads may reset a NIC, so it is not done for one that is sure to refuse.
        let driver = self.ethtool.xdp_features(link.index).ok().flatten();
        if link.is_physical() && driver.is_some_and(|features| !features.native) {
            bail!("its driver has none");
        }
        self.switch_off(link, &OFF_FOR_XDP)?;
        self.attachments.attach_xdp(programs, link.index)
    }

    fn switch_off(&mut self, link: &Link, offloads: &[&str]) -> Result<()> {
        let features = self.ethtool.features(link.index).context("cannot read its offloads")?;
        let mut wanted = Vec::new();
        for &name in offloads {
            match features.get(name).filter(|feature| feature.active) {
                Some(feature) if feature.changeable => wanted.push((name, false)),
                // A fixed filter is open while the port is promiscuous.
                Some(_) if name == OFF_FOR_XDP[0] => bail!("it cannot stop stripping VLAN tags"),
                _ => {}
            }
        }
        for (name, _) in &wanted {
            self.pins().remember(link.index, name, true)?;
        }
        if wanted.is_empty() {
            return Ok(());
        }
        self.ethtool.set_features(link.index, &wanted).context("cannot change its offloads")
    }

    /// Takes back what [`Self::attach`] added.
    pub fn undo(&mut self, ifindex: u32, attached: Attached) {
        if attached.new_tc {
            self.detach(ifindex);
        } else if attached.new_xdp {
            let _ = self.leave_xdp(ifindex);
        }
    }

    /// Detaches XDP if it is there, and restores the offloads that it needed off.
    pub fn leave_xdp(&mut self, ifindex: u32) -> Result<()> {
        self.attachments.detach_xdp(ifindex)?;
        self.restore(ifindex, |setting| OFF_FOR_XDP.contains(&setting))
    }

    /// Makes all `interfaces` run `programs`, losing no frame.
    pub fn swap<'a>(
        &mut self,
        programs: &Programs,
        interfaces: impl Iterator<Item = &'a Interface>,
    ) -> Result<()> {
        for Interface { link, .. } in interfaces {
            // It may have been deleted a moment ago.
            if let Err(error) = self.attachments.swap(programs, link.index, &link.name)
                && self.netlink.link(link.index)?.is_some()
            {
                return Err(error.context(format!("cannot swap the programs of {}", link.name)));
            }
        }
        Ok(())
    }

    /// Whether frames that XDP sends there will leave. Before Linux 6.3 that is taken on trust.
    pub fn takes_xdp_frames(&mut self, ifindex: u32) -> bool {
        let features = self.ethtool.xdp_features(ifindex);
        features.is_ok_and(|features| features.is_none_or(|features| features.transmit))
    }

    /// Notes that the interface is the agent's own, to be deleted when it is detached.
    pub fn adopt(&self, ifindex: u32) -> Result<()> {
        self.pins().remember(ifindex, PRESENT, false)
    }

    /// Detaches and restores an interface, which may be gone. A failure is logged.
    pub fn detach(&mut self, ifindex: u32) {
        if let Err(error) = self.try_detach(ifindex) {
            warn!(ifindex, "cannot restore an interface: {error:#}");
        }
    }

    fn try_detach(&mut self, ifindex: u32) -> Result<()> {
        let link = self.netlink.link(ifindex)?;
        let ours = self.attachments.detach(ifindex, link.as_ref().map(|link| &*link.name))?;
        // A bridge's port has lost its links if its agent was killed, and has only offloads noted.
        let bridged = self.pins().remembered(ifindex).iter().all(|(note, _)| note != PROMISCUOUS);
        let restored = if (ours || bridged) && link.is_some() {
            self.restore(ifindex, |_| true)
        } else {
            Ok(())
        };
        self.pins().forget(ifindex).and(restored)
    }

    fn restore(&mut self, ifindex: u32, chosen: impl Fn(&str) -> bool) -> Result<()> {
        let mut notes = self.pins().remembered(ifindex);
        notes.retain(|(setting, _)| chosen(setting));
        let mut offloads = Vec::new();
        if notes.iter().any(|(setting, _)| setting == PRESENT) {
            return Ok(self.netlink.delete_link(ifindex)?);
        }
        for (setting, was) in &notes {
            match setting.as_str() {
                PROMISCUOUS => self.netlink.set_promiscuous(ifindex, *was)?,
                offload => offloads.push((offload, *was)),
            }
        }
        if offloads.is_empty() {
            Ok(())
        } else {
            Ok(self.ethtool.set_features(ifindex, &offloads)?)
        }
    }
}

/// Undoes all that the switch of this pin folder did to the system. It needs no store.
pub fn tear_down(pin_dir: &Path) -> Result<()> {
    let mut wiring = Wiring::new(Attachments::pinned(Pins::open(pin_dir)?))?;
    let mut outcome = Ok(());
    for ifindex in wiring.pins().ports() {
        let detached = wiring.try_detach(ifindex);
        outcome = outcome.and(detached.map_err(|error| anyhow!("interface {ifindex}: {error:#}")));
    }
    outcome.and_then(|()| wiring.pins().remove_all())
}
