//! Putting a table's programs on interfaces, swapping them and taking them off.

use std::{collections::HashMap, io, path::PathBuf, sync::Arc};

use anyhow::{Context, Result, ensure};
use xorfib_net::Netlink;

use crate::{
    Pins, Programs,
    clsact::Filter,
    link::Link,
    occupants::update_marks,
    pins::{create_dir, remove},
};

const TC: &str = "tc";
const XDP: &str = "xdp";

/// The attachments of one switch. Pinned links are opened only while they are used, so a thousand
/// ports need no descriptors.
pub struct Attachments {
    pins: Pins,
    /// With `Some`, links are kept here instead of being pinned, and end with this process.
    held: Option<HashMap<(u32, &'static str), Arc<Link>>>,
}

impl Attachments {
    /// Attachments that outlive this process, starting from those that `pins` has.
    pub fn pinned(pins: Pins) -> Self {
        Self { pins, held: None }
    }

    /// Attachments that end with this process, as far as the kernel allows: a clsact filter stays.
    pub fn held(pins: Pins) -> Self {
        Self { pins, held: Some(HashMap::new()) }
    }

    pub fn pins(&self) -> &Pins {
        &self.pins
    }

    /// Gives the interface the tc program, which it must not have.
    pub fn attach_tc(&mut self, programs: &Programs, ifindex: u32) -> Result<()> {
        self.detach_link(ifindex, TC)?;
        match Link::tcx(programs.tc().fd(), ifindex) {
            Ok(link) => Ok(self.keep(ifindex, TC, link)?),
            // A kernel without tcx does not know the attachment type.
            Err(error) if error.raw_os_error() == Some(libc::EINVAL) => {
                let added = self.filter(ifindex).add(programs).context("cannot add a tc filter")?;
                ensure!(added, "it is a port of another xorfib switch; remove it there first");
                Ok(())
            }
            Err(error) => Err(error).context("cannot attach the tc program"),
        }
    }

    /// The ID of the interface's tcx link.
    pub fn tcx_link(&self, ifindex: u32) -> Option<u32> {
        self.attached(ifindex, TC)?.id()
    }

    /// Lets other switches see whether the interface has a pinned tcx link: see [`crate::Occupants`].
    pub fn mark(&self, netlink: &mut Netlink, link: &xorfib_net::Link) -> io::Result<()> {
        update_marks(netlink, link, self.tcx_link(link.index).filter(|_| self.held.is_none()))
    }

    /// Gives an interface that has the tc program the XDP program too.
    pub fn attach_xdp(&mut self, programs: &Programs, ifindex: u32) -> Result<()> {
        self.detach_xdp(ifindex)?;
        let link = Link::xdp(programs.xdp().fd(), ifindex)?;
        Ok(self.keep(ifindex, XDP, link)?)
    }

    /// Whether this very interface has the tc program, which a later one with its index has not.
    pub fn has_tc(&self, ifindex: u32) -> bool {
        self.attached(ifindex, TC).is_some() || self.filter(ifindex).exists()
    }

    pub fn has_xdp(&self, ifindex: u32) -> bool {
        self.attached(ifindex, XDP).is_some()
    }

    /// Makes the interface run `programs`, losing no frame.
    pub fn swap(&self, programs: &Programs, ifindex: u32) -> Result<()> {
        if let Some(link) = self.attached(ifindex, TC) {
            link.update(programs.tc().fd())?;
        } else if self.filter(ifindex).exists() {
            self.filter(ifindex).update(programs).context("its tc filter")?;
        }
        if let Some(link) = self.attached(ifindex, XDP) {
            link.update(programs.xdp().fd())?;
        }
        Ok(())
    }

    /// Whether the interface's tc hook runs `programs`. A clsact filter's program is taken on trust.
    pub fn runs_tc(&self, programs: &Programs, ifindex: u32) -> bool {
        self.program(ifindex, TC) == Some(programs.tc().id) || self.filter(ifindex).exists()
    }

    pub fn runs_xdp(&self, programs: &Programs, ifindex: u32) -> bool {
        self.program(ifindex, XDP) == Some(programs.xdp().id)
    }

    pub fn detach_xdp(&mut self, ifindex: u32) -> Result<()> {
        Ok(self.detach_link(ifindex, XDP)?)
    }

    /// The interface may be gone. The notes stay until [`Pins::forget`].
    pub fn detach_tc(&mut self, ifindex: u32) -> Result<()> {
        self.filter(ifindex).remove()?;
        Ok(self.detach_link(ifindex, TC)?)
    }

    fn program(&self, ifindex: u32, hook: &'static str) -> Option<u32> {
        self.attached(ifindex, hook)?.program_id()
    }

    fn detach_link(&mut self, ifindex: u32, hook: &'static str) -> io::Result<()> {
        if let Some(link) = self.attached(ifindex, hook) {
            link.detach()?;
        }
        if let Some(held) = &mut self.held {
            held.remove(&(ifindex, hook));
        }
        remove(&self.path(ifindex, hook))
    }

    fn keep(&mut self, ifindex: u32, hook: &'static str, link: Link) -> io::Result<()> {
        match &mut self.held {
            Some(held) => drop(held.insert((ifindex, hook), Arc::new(link))),
            None => {
                create_dir(&self.pins.port(ifindex))?;
                link.pin(&self.path(ifindex, hook))?;
            }
        }
        Ok(())
    }

    fn attached(&self, ifindex: u32, hook: &'static str) -> Option<Arc<Link>> {
        let held = self.held.as_ref().and_then(|held| held.get(&(ifindex, hook)).cloned());
        held.or_else(|| Link::open(&self.path(ifindex, hook)).ok().map(Arc::new))
            .filter(|link| link.is_attached())
    }

    fn filter(&self, ifindex: u32) -> Filter {
        Filter { ifindex, folder: self.pins.port(ifindex) }
    }

    fn path(&self, ifindex: u32, name: &str) -> PathBuf {
        self.pins.port(ifindex).join(name)
    }
}
