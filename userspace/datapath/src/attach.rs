//! Putting a table's programs on interfaces, swapping them and taking them off.

use std::{collections::HashMap, io, path::PathBuf, sync::Arc};

use anyhow::{Context, Result, bail};
use aya::programs::{SchedClassifier, TcAttachType};

use crate::{
    Pins, Programs, clsact,
    link::Link,
    pins::{create_dir, read_note, remove, write_note},
    table,
};

const TC: &str = "tc";
const XDP: &str = "xdp";
const CLSACT: &str = "clsact";
const TAKEN: &str = "it is a port of another xorfib switch; remove it there first";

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

    /// Gives the interface the tc program, unless it has one of this switch's, which stays.
    /// Returns whether it attached one.
    pub fn attach_tc(&mut self, programs: &Programs, ifindex: u32, name: &str) -> Result<bool> {
        if self.attached(ifindex, TC).is_some() {
            return Ok(false);
        }
        let had_filter = self.has_filter(ifindex);
        if had_filter && !clsact::add(programs, ifindex, name)? {
            return Ok(false);
        }
        // Anything else that is here was left by an earlier interface with this index.
        self.pins.forget(ifindex)?;
        create_dir(&self.pins.port(ifindex))?;
        let attached = if had_filter {
            write_note(&self.path(ifindex, CLSACT), "on").map_err(Into::into)
        } else {
            self.attach_new_tc(programs, ifindex, name)
        };
        if attached.is_err() {
            self.pins.forget(ifindex)?;
        }
        attached.map(|()| true)
    }

    fn attach_new_tc(&mut self, programs: &Programs, ifindex: u32, name: &str) -> Result<()> {
        // Naming programs takes CAP_SYS_ADMIN; without it, this check is skipped.
        if let Ok((_, attached)) = SchedClassifier::query_tcx(name, TcAttachType::Ingress)
            && attached.iter().any(|program| program.name_as_str() == Some(table::TC))
        {
            bail!(TAKEN);
        }
        match Link::tcx(programs.tc().fd(), ifindex) {
            Ok(link) => Ok(self.keep(ifindex, TC, link)?),
            // A kernel without tcx does not know the attachment type.
            Err(error) if error.raw_os_error() == Some(libc::EINVAL) => {
                // The note goes first: a filter without one could never be found again.
                write_note(&self.path(ifindex, CLSACT), "on")?;
                let added =
                    clsact::add(programs, ifindex, name).context("cannot add a tc filter")?;
                added.then_some(()).context(TAKEN)
            }
            Err(error) => Err(error).context("cannot attach the tc program"),
        }
    }

    /// Gives an interface that has the tc program the XDP program too.
    pub fn attach_xdp(&mut self, programs: &Programs, ifindex: u32) -> Result<()> {
        self.detach_xdp(ifindex)?;
        let link = Link::xdp(programs.xdp().fd(), ifindex)?;
        Ok(self.keep(ifindex, XDP, link)?)
    }

    /// Whether this very interface has the tc program, which a later one with its index has not.
    pub fn has_tc(&self, ifindex: u32) -> bool {
        self.attached(ifindex, TC).is_some() || self.has_filter(ifindex) && clsact::exists(ifindex)
    }

    /// Whether a tc filter with this priority may be ours.
    pub fn owns_priority(&self, ifindex: u32, priority: u16) -> bool {
        priority == clsact::PRIORITY && self.has_filter(ifindex)
    }

    pub fn has_xdp(&self, ifindex: u32) -> bool {
        self.attached(ifindex, XDP).is_some()
    }

    /// Makes the interface run `programs`, losing no frame.
    pub fn swap(&self, programs: &Programs, ifindex: u32, name: &str) -> Result<()> {
        if let Some(link) = self.attached(ifindex, TC) {
            link.update(programs.tc().fd())?;
        } else if self.has_filter(ifindex) {
            clsact::update(programs, ifindex)
                .with_context(|| format!("the tc filter of {name}"))?;
        }
        if let Some(link) = self.attached(ifindex, XDP) {
            link.update(programs.xdp().fd())?;
        }
        Ok(())
    }

    /// Whether the interface's links run `programs`. A clsact filter is taken on trust.
    pub fn runs(&self, programs: &Programs, ifindex: u32, xdp: bool) -> Result<bool> {
        let runs =
            |hook, id| self.attached(ifindex, hook).and_then(|link| link.program_id()) == Some(id);
        Ok((self.has_filter(ifindex) || runs(TC, programs.tc().id))
            && (!xdp || runs(XDP, programs.xdp().id)))
    }

    pub fn detach_xdp(&mut self, ifindex: u32) -> Result<()> {
        Ok(self.detach_link(ifindex, XDP).map(drop)?)
    }

    /// Takes both programs off, and says whether the interface still had ours. If it had not, it
    /// may be another one with the same index. `name` is `None` for an interface that is gone.
    /// The notes stay until [`Pins::forget`].
    pub fn detach(&mut self, ifindex: u32, name: Option<&str>) -> Result<bool> {
        self.detach_xdp(ifindex)?;
        let had_filter = self.has_filter(ifindex) && name.is_some_and(clsact::remove);
        Ok(self.detach_link(ifindex, TC)? || had_filter)
    }

    fn detach_link(&mut self, ifindex: u32, hook: &'static str) -> io::Result<bool> {
        let link = self.attached(ifindex, hook);
        if let Some(link) = &link {
            link.detach()?;
        }
        if let Some(held) = &mut self.held {
            held.remove(&(ifindex, hook));
        }
        remove(&self.path(ifindex, hook))?;
        Ok(link.is_some())
    }

    fn keep(&mut self, ifindex: u32, hook: &'static str, link: Link) -> io::Result<()> {
        match &mut self.held {
            Some(held) => drop(held.insert((ifindex, hook), Arc::new(link))),
            None => link.pin(&self.path(ifindex, hook))?,
        }
        Ok(())
    }

    fn attached(&self, ifindex: u32, hook: &'static str) -> Option<Arc<Link>> {
        let held = self.held.as_ref().and_then(|held| held.get(&(ifindex, hook)).cloned());
        held.or_else(|| Link::open(&self.path(ifindex, hook)).ok().map(Arc::new))
            .filter(|link| link.is_attached())
    }

    fn has_filter(&self, ifindex: u32) -> bool {
        read_note(&self.path(ifindex, CLSACT)).is_some()
    }

    fn path(&self, ifindex: u32, name: &str) -> PathBuf {
        self.pins.port(ifindex).join(name)
    }
}
