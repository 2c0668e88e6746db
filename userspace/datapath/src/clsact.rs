//! The tc attachment of kernels before 6.6: a filter on the clsact qdisc, which stays without a pin.

use anyhow::Result;
use aya::programs::{
    Link, ProgramError, SchedClassifier, TcAttachType,
    tc::{self, NlOptions, SchedClassifierLink, TcAttachOptions, TcError, TcHandle},
};

/// Where every xorfib filter goes, so that two switches cannot share a port.
pub const PRIORITY: u16 = 0x7af1;
const HANDLE: TcHandle = TcHandle::new(0, 1);

/// Adds the filter. False if there is one already.
pub fn add(program: &mut SchedClassifier, interface: &str) -> Result<bool> {
    let exists = |error: &TcError| match error {
        TcError::NetlinkError(error) => error.raw_os_error() == Some(libc::EEXIST),
        other => matches!(other, TcError::AlreadyAttached),
    };
    tc::qdisc_add_clsact(interface)
        .or_else(|error| if exists(&error) { Ok(()) } else { Err(error) })?;
    let options = NlOptions { priority: PRIORITY, handle: HANDLE, classid: None };
    match program.attach_with_options(
        interface,
        TcAttachType::Ingress,
        TcAttachOptions::Netlink(options),
    ) {
        Ok(id) => keep(program.take_link(id)?),
        Err(ProgramError::TcError(error)) if exists(&error) => return Ok(false),
        Err(error) => return Err(error.into()),
    }
    Ok(true)
}

pub fn exists(ifindex: u32) -> bool {
    let filters =
        xorfib_net::Netlink::open().and_then(|mut netlink| netlink.ingress_filters(ifindex));
    filters.is_ok_and(|priorities| priorities.contains(&PRIORITY))
}

/// Swaps the filter's program between one frame and the next.
pub fn update(program: &mut SchedClassifier, interface: &str) -> Result<()> {
    let id = program.attach_to_link(filter(interface)?)?;
    keep(program.take_link(id)?);
    Ok(())
}

/// Removes the filter, and says whether there was one. The qdisc stays, as others may use it.
pub fn remove(interface: &str) -> bool {
    filter(interface).is_ok_and(|filter| filter.detach().is_ok())
}

fn filter(interface: &str) -> Result<SchedClassifierLink> {
    Ok(SchedClassifierLink::attached(interface, TcAttachType::Ingress, PRIORITY, HANDLE, None)?)
}

/// Dropping it would remove the filter. It owns no memory or descriptor.
fn keep(filter: SchedClassifierLink) {
    std::mem::forget(filter);
}
