//! Ports that have no interface: theirs has yet to come, or was refused.

use std::time::{Duration, Instant};

use tracing::warn;
use xorfib_layout::PortId;
use xorfib_net::Link;

use super::{OwnWorker, Slot};

/// An interface that the kernel has refused is left alone for this long unless it changes, as the
/// attempt itself causes link events.
const RETRY: Duration = Duration::from_secs(1);

pub struct Refused {
    pub link: Link,
    pub reason: String,
    /// When the kernel refused it. With `None` the plan did, which costs nothing to ask again.
    pub attempted: Option<Instant>,
}

impl OwnWorker {
    /// Gives an interface to the port that is waiting for one of its name.
    pub(super) fn offer(&mut self, link: &Link) {
        let waiting = self.ports.iter().find(|(_, slot)| {
            let lately_refused = |old: &Refused| {
                is_alike(&old.link, link) && old.attempted.is_some_and(|at| at.elapsed() < RETRY)
            };
            slot.interface.is_none()
                && !slot.wanted.transient
                && slot.wanted.names.iter().any(|name| link.is_called(name))
                && !slot.refused.as_ref().is_some_and(lately_refused)
        });
        let Some((&id, slot)) = waiting else { return self.patterns.offer(link) };
        let known = slot.refused.as_ref().map(|old| old.reason.clone());
        if known.is_some() {
            self.wiring.suspect_uppers();
        }
        // The event may be old.
        let Ok(Some(current)) = self.wiring.netlink.link(link.index) else { return };
        if current.name == link.name {
            self.rejoin(id, current, known);
        }
    }

    /// `known` is the reason for which it was last refused.
    fn rejoin(&mut self, id: PortId, link: Link, known: Option<String>) {
        let name = link.name.clone();
        match self.join(id, link).map_err(|error| format!("{error:#}")) {
            Ok(_) => self.report(id, None),
            Err(reason) if known.as_ref() == Some(&reason) => {}
            Err(reason) => {
                warn!(port = name, "it cannot rejoin: {reason}");
                self.report(id, Some(reason));
            }
        }
    }

    /// Offers refused interfaces again. No event tells that what stood in their way has gone.
    pub(super) fn retry_refused(&mut self) {
        let refused =
            self.ports.iter().filter(|(_, slot)| slot.refused.is_some() && !slot.wanted.transient);
        for id in refused.map(|(&id, _)| id).collect::<Vec<_>>() {
            let link = self.find(id);
            let Some(Slot { refused, .. }) = self.ports.get_mut(&id) else { continue };
            match (link, &refused) {
                (Some(link), Some(old))
                    if old.attempted.is_none() || !is_alike(&old.link, &link) =>
                {
                    let known = old.reason.clone();
                    self.rejoin(id, link, Some(known));
                }
                (Some(_), _) => {}
                (None, _) => {
                    *refused = None;
                    self.report(id, None);
                }
            }
        }
    }
}

/// Whether it is the same interface, and unchanged in all that makes a hook refuse one.
fn is_alike(one: &Link, other: &Link) -> bool {
    (one.index, one.mtu, one.xdp_program) == (other.index, other.mtu, other.xdp_program)
}
