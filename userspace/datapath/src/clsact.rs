//! The tc attachment of kernels before 6.6: a filter on the clsact qdisc, which stays without a pin.

use anyhow::Result;
use aya::programs::{
    Link, TcAttachType,
    tc::{self, SchedClassifierLink, TcError, TcHandle},
};
use xorfib_net::{Netlink, errno};

use crate::{Programs, table::TC};

/// Where every xorfib filter goes, so that two switches cannot share a port.
pub const PRIORITY: u16 = 0x7af1;
const HANDLE: TcHandle = TcHandle::new(0, 1);

/// Adds the filter. False if there is one already.
pub fn add(programs: &Programs, ifindex: u32, interface: &str) -> Result<bool> {
    let exists = |error: &TcError| match error {
        TcError::NetlinkError(error) => error.raw_os_error() == Some(libc::EEXIST),
        other => matches!(other, TcError::AlreadyAttached),
    };
    tc::qdisc_add_clsact(interface)
        .or_else(|error| if exists(&error) { Ok(()) } else { Err(error) })?;
    match Netlink::open()?.put_bpf_filter(ifindex, PRIORITY, (TC, programs.tc().fd()), false) {
        Err(error) if errno(&error) == Some(libc::EEXIST) => Ok(false),
        outcome => Ok(outcome.map(|()| true)?),
    }
}

pub fn exists(ifindex: u32) -> bool {
    let filters = Netlink::open().and_then(|mut netlink| netlink.ingress_filters(ifindex));
    filters.is_ok_and(|priorities| priorities.contains(&PRIORITY))
}

/// Swaps the filter's program between one frame and the next.
pub fn update(programs: &Programs, ifindex: u32) -> Result<()> {
    Ok(Netlink::open()?.put_bpf_filter(ifindex, PRIORITY, (TC, programs.tc().fd()), true)?)
}

/// Removes the filter, and says whether there was one. The qdisc stays, as others may use it.
pub fn remove(interface: &str) -> bool {
    filter(interface).is_ok_and(|filter| filter.detach().is_ok())
}

fn filter(interface: &str) -> Result<SchedClassifierLink> {
    Ok(SchedClassifierLink::attached(interface, TcAttachType::Ingress, PRIORITY, HANDLE, None)?)
}
