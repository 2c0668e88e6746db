//! The three places where a port's programs can run. Each change can be repeated.

use anyhow::{Context, Result};
use xorfib_datapath::{Attachments, Occupants, Pins, Programs, RESTRICTED_GROUPS, shim};
use xorfib_host::Plan;
use xorfib_net::{Link, Netlink, set_notrack};

/// The note of a port's pin folder that says that its shim has an nftables table.
const NOTRACK: &str = "notrack";

/// Which of them have this switch's programs.
#[derive(Clone, Copy, Default)]
pub struct InUse {
    /// The interface's own tc hook.
    pub direct: bool,
    /// That of its [`shim`].
    pub shim: bool,
    pub xdp: bool,
}

impl InUse {
    pub fn has_tc(self) -> bool {
        self.direct || self.shim
    }

    pub fn exceeds(self, other: Self) -> bool {
        self.direct && !other.direct || self.shim && !other.shim || self.xdp && !other.xdp
    }
}

pub struct Hooks {
    attachments: Attachments,
    netlink: Netlink,
    /// The link-local groups that the switch floods, and that a shim must therefore hand up.
    pub group_fwd_mask: u16,
}

impl Hooks {
    pub fn new(attachments: Attachments) -> Result<Self> {
        let netlink = Netlink::open().context("cannot open a netlink socket")?;
        Ok(Self { attachments, netlink, group_fwd_mask: 0 })
    }

    pub fn pins(&self) -> &Pins {
        self.attachments.pins()
    }

    pub fn in_use(&self, link: &Link) -> InUse {
        InUse {
            direct: self.attachments.has_tc(link.index),
            shim: shim::is_behind(link) && self.attachments.has_tc(shim::index(link.index)),
            xdp: link.xdp_program.is_some() && self.attachments.has_xdp(link.index),
        }
    }

    pub fn tcx_link(&self, ifindex: u32) -> Option<u32> {
        self.attachments.tcx_link(ifindex)
    }

    /// Tells other switches whether the interface is taken.
    pub fn mark(&mut self, ifindex: u32) -> Result<()> {
        let Some(link) = self.netlink.link(ifindex)? else { return Ok(()) };
        self.attachments.mark(&mut self.netlink, &link).context("cannot set an alternative name")
    }

    pub fn add_direct(&mut self, programs: &Programs, ifindex: u32) -> Result<()> {
        if self.attachments.has_tc(ifindex) {
            return Ok(());
        }
        self.attachments.attach_tc(programs, ifindex)
    }

    /// The port joins last, so that no frame finds the shim without its program.
    pub fn add_shim(&mut self, programs: &Programs, port: &Link) -> Result<()> {
        let index = shim::index(port.index);
        let found = self.netlink.link(index)?.filter(shim::is_shim);
        if found.is_none() {
            self.netlink.add_transparent_bridge(&shim::name(port.index), index)?;
        }
        self.add_direct(programs, index)?;
        let mask = self.group_fwd_mask & !RESTRICTED_GROUPS;
        if found.as_ref().and_then(|it| it.bridge.as_ref()).map_or(0, |it| it.group_fwd_mask)
            != mask
        {
            self.netlink.set_group_fwd_mask(index, mask)?;
        }
        if !found.as_ref().is_some_and(|shim| shim.up && shim.promiscuous) {
            self.netlink.set_promiscuous(index, true)?;
            self.netlink.set_up(index, true)?;
        }
        if !shim::is_behind(port) {
            self.netlink.set_master(port.index, Some(index))?;
        }
        Ok(())
    }

    /// See [`Plan::notrack`]. It goes with the shim.
    pub fn add_notrack(&self, port: u32) -> Result<()> {
        set_notrack(&shim::name(port), Some(port))?;
        self.pins().set_note(port, NOTRACK, Some("on"))
    }

    pub fn add_xdp(&mut self, programs: &Programs, ifindex: u32) -> Result<()> {
        if self.attachments.has_xdp(ifindex) {
            return Ok(());
        }
        self.attachments.attach_xdp(programs, ifindex)
    }

    pub fn remove_xdp(&mut self, ifindex: u32) -> Result<()> {
        self.attachments.detach_xdp(ifindex)
    }

    /// Another switch's shim stays.
    pub fn remove_shim(&mut self, ifindex: u32) -> Result<()> {
        let index = shim::index(ifindex);
        self.attachments.detach_tc(index)?;
        if self.netlink.link(index)?.is_some_and(|link| shim::is_shim(&link))
            && !Occupants::shim_is_taken(&mut self.netlink, ifindex)?
        {
            self.netlink.delete_link(index).context("cannot delete its shim")?;
        }
        if self.pins().note(ifindex, NOTRACK).is_some() {
            set_notrack(&shim::name(ifindex), None).context("cannot delete its nftables table")?;
            self.pins().set_note(ifindex, NOTRACK, None)?;
        }
        Ok(())
    }

    /// Takes the tc program off wherever it is not to be kept.
    pub fn prune_tc(&mut self, ifindex: u32, keep: InUse) -> Result<()> {
        if !keep.shim {
            self.remove_shim(ifindex)?;
        }
        if !keep.direct {
            self.attachments.detach_tc(ifindex)?;
            self.mark(ifindex)?;
        }
        Ok(())
    }

    pub fn swap(&self, programs: &Programs, ifindex: u32) -> Result<()> {
        self.attachments.swap(programs, ifindex)?;
        self.attachments.swap(programs, shim::index(ifindex))
    }

    /// Whether `programs` run wherever the plan has them.
    pub fn run(&self, programs: &Programs, ifindex: u32, plan: &Plan) -> bool {
        self.attachments.runs_tc(programs, if plan.shim { shim::index(ifindex) } else { ifindex })
            && (!plan.xdp || self.attachments.runs_xdp(programs, ifindex))
    }
}
