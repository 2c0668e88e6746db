//! Devices that are stacked on this namespace's links, wherever they are now.
//!
//! A link does not tell what is stacked on it, and sysfs lists only what is in the same namespace.
//! So every namespace that a process or a mount keeps alive is asked.

use std::{
    collections::BTreeSet,
    fs::{self, File},
    io,
    os::fd::AsRawFd,
};

use netlink_packet_route::{
    RouteNetlinkMessage as Request,
    link::LinkAttribute,
    nsid::{NsidAttribute, NsidHeader, NsidMessage},
};

use crate::{Netlink, attributes::Attributes, errno, route::of_kind, socket::absent_on};

/// The kinds that take frames from the link below them.
const KINDS: [&str; 6] = ["vlan", "macvlan", "macvtap", "ipvlan", "ipvtap", "macsec"];
/// `NETNSA_NSID_NOT_ASSIGNED`. In a request, it has the kernel choose.
const NO_ID: i32 = -1;

/// A device that takes frames from a link of this namespace.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Upper {
    /// The index of that link.
    pub lower: u32,
    /// `vlan`, `macvlan` and so on.
    pub kind: &'static str,
    /// Its name in its own namespace.
    pub name: String,
    /// Whether that is another than this one.
    pub elsewhere: bool,
}

impl Netlink {
    /// Every such device. It takes microseconds on a host that has none of their modules loaded,
    /// and else some for each process and namespace. Namespaces get an ID if they have none.
    /// Without `CAP_NET_ADMIN`, only those in this namespace are found.
    pub fn uppers(&mut self) -> io::Result<Vec<Upper>> {
        let mut kinds = Vec::new();
        for kind in KINDS {
            kinds.extend(Self::knows_kind(kind)?.then_some(kind));
        }
        let mut uppers = Vec::new();
        if kinds.is_empty() {
            return Ok(uppers);
        }
        let upper = |kind, lower: Option<u32>, name, elsewhere| {
            Some(Upper { lower: lower?, kind, name, elsewhere })
        };
        for &kind in &kinds {
            let links = self.list([of_kind(kind)])?.into_iter();
            uppers.extend(links.filter_map(|link| upper(kind, link.parent, link.name, false)));
        }
        let own = File::open("/proc/thread-self/ns/net")?;
        let own = self.namespace_id(NsidAttribute::Fd(own.as_raw_fd().cast_unsigned()));
        let Some(own) = absent_on(libc::EPERM, own)? else { return Ok(uppers) };
        for namespace in self.namespaces()?.into_iter().filter(|&id| id != own) {
            for &kind in &kinds {
                let links = match self.list([of_kind(kind), LinkAttribute::IfNetnsId(namespace)]) {
                    // It has gone, or belongs to a user namespace above ours.
                    Err(error) if matches!(errno(&error), Some(libc::EINVAL | libc::EACCES)) => {
                        break;
                    }
                    links => links?,
                };
                uppers.extend(links.into_iter().filter_map(|link| {
                    let lower = link.foreign_parent.filter(|&(_, id)| id == own);
                    upper(kind, lower.map(|(index, _)| index), link.name, true)
                }));
            }
        }
        Ok(uppers)
    }

    fn namespaces(&mut self) -> io::Result<BTreeSet<i32>> {
        let mut ids = BTreeSet::new();
        // Processes end and mounts go meanwhile, so a failure only means one fewer.
        for entry in fs::read_dir("/proc")?.flatten() {
            if let Some(pid) = entry.file_name().to_str().and_then(|name| name.parse().ok()) {
                ids.extend(self.namespace_id(NsidAttribute::Pid(pid)));
            }
        }
        let mounts = fs::read("/proc/thread-self/mountinfo")?;
        for line in String::from_utf8_lossy(&mounts).lines() {
            let mut fields = line.split(' ').skip(3);
            if fields.next().is_some_and(|root| root.starts_with("net:["))
                && let Some(Ok(file)) = fields.next().map(File::open)
            {
                ids.extend(self.namespace_id(NsidAttribute::Fd(file.as_raw_fd().cast_unsigned())));
            }
        }
        self.socket.dump(Request::GetNsId(about([])), |payload| ids.extend(id_in(payload)))?;
        Ok(ids)
    }

    fn namespace_id(&mut self, namespace: NsidAttribute) -> io::Result<i32> {
        let ask = Request::GetNsId(about([namespace.clone()]));
        if let Some(id) = id_in(&self.socket.request(0, ask.clone())?) {
            return Ok(id);
        }
        let assigned = self.change(Request::NewNsId(about([namespace, NsidAttribute::Id(NO_ID)])));
        id_in(&self.socket.request(0, ask)?)
            .ok_or_else(|| assigned.err().unwrap_or(io::ErrorKind::NotFound.into()))
    }
}

fn about(attributes: impl IntoIterator<Item = NsidAttribute>) -> NsidMessage {
    let mut message = NsidMessage::default();
    message.attributes.extend(attributes);
    message
}

fn id_in(payload: &[u8]) -> Option<i32> {
    Attributes::after(&NsidHeader::default(), payload).decode().find_map(
        |attribute| match attribute {
            NsidAttribute::Id(id) if id != NO_ID => Some(id),
            _ => None,
        },
    )
}
