//! What a thread needs of a table to attach it.

use std::{
    os::fd::{AsFd, BorrowedFd},
    sync::Arc,
};

use anyhow::Result;
use aya::{
    maps::MapData,
    programs::{ProgramFd, SchedClassifier, Xdp},
};

use crate::array::duplicate;

/// A handle on a [`crate::Table`]'s programs. It shares no lock with the table, so a thread that
/// waits for the kernel to attach them never holds up the one that patches the cells.
#[derive(Clone)]
pub struct Programs(Arc<Descriptors>);

struct Descriptors {
    xdp: Loaded,
    tc: Loaded,
    cells: MapData,
}

pub(crate) struct Loaded {
    fd: ProgramFd,
    pub id: u32,
}

impl Loaded {
    pub fn fd(&self) -> BorrowedFd<'_> {
        self.fd.as_fd()
    }
}

impl Programs {
    pub(crate) fn new(xdp: &Xdp, tc: &SchedClassifier, cells: &MapData) -> Result<Self> {
        Ok(Self(Arc::new(Descriptors {
            xdp: Loaded { fd: xdp.fd()?.try_clone()?, id: xdp.info()?.id() },
            tc: Loaded { fd: tc.fd()?.try_clone()?, id: tc.info()?.id() },
            cells: duplicate(cells)?,
        })))
    }

    pub(crate) fn xdp(&self) -> &Loaded {
        &self.0.xdp
    }

    pub(crate) fn tc(&self) -> &Loaded {
        &self.0.tc
    }

    pub(crate) fn cells(&self) -> &MapData {
        &self.0.cells
    }
}
