//! Which ports a starting agent has, from the store, the configuration and the interfaces.

use std::collections::HashSet;

use anyhow::{Context, Result, bail};
use tracing::warn;
use xorfib_layout::PortId;
use xorfib_net::Link;
use xorfib_switch::PortSettings;

use crate::ports::{Declaration, Identity, PortRecord, too_many};

pub struct Seat {
    pub id: PortId,
    /// Its number in the store, which is another only if cells have become too narrow for that.
    pub stored_as: Option<PortId>,
    pub record: PortRecord,
    pub link: Option<Link>,
    /// Whether this start's configuration names it.
    pub declared: bool,
}

/// `is_plugged` tells whether an interface still runs this switch's programs.
pub fn draw_up(
    stored: Vec<(PortId, PortRecord)>,
    declared: &[Declaration],
    links: &[Link],
    is_plugged: impl Fn(&Link) -> bool,
) -> Result<Vec<Seat>> {
    let named = |name: &str| links.iter().find(|link| link.is_called(name));
    let mut seats: Vec<_> = (stored.into_iter())
        .map(|(id, record)| {
            let same = links.iter().find(|link| link.index == record.identity.ifindex);
            let link = same.filter(|link| is_plugged(link)).cloned();
            Seat { id, stored_as: Some(id), record, link, declared: false }
        })
        .collect();
    let mut taken: HashSet<_> =
        seats.iter().filter_map(|seat| Some(seat.link.as_ref()?.index)).collect();
    for seat in seats.iter_mut().filter(|seat| seat.link.is_none()) {
        let Identity { name, added_as, .. } = &seat.record.identity;
        let mut candidates = [name, added_as].into_iter().filter_map(|name| named(name));
        seat.link = candidates.find(|link| taken.insert(link.index)).cloned();
    }

    for declaration in declared {
        let (name, link) = (&declaration.name, named(&declaration.name));
        let found = seats.iter().position(|seat| match (link, &seat.link) {
            (Some(link), own) => own.as_ref().is_some_and(|own| own.index == link.index),
            (None, _) => seat.record.identity.is_called(name),
        });
        let index = match (found, link) {
            (Some(index), _) => index,
            (None, None) => {
                bail!("port {}: no such interface; `ip link` lists them", name.escape_debug())
            }
            (None, Some(link)) => {
                let identity = Identity::new(name, None);
                let record = PortRecord { identity, settings: PortSettings::default() };
                let (id, link) = (PortId(u16::MAX), Some(link.clone()));
                seats.push(Seat { id, stored_as: None, record, link, declared: false });
                seats.len() - 1
            }
        };
        // The first mention of an interface counts, so `--port` adds nothing to a `[[port]]`.
        if !std::mem::replace(&mut seats[index].declared, true) {
            seats[index].record.declare(declaration);
        }
    }

    for seat in &mut seats {
        let identity = &mut seat.record.identity;
        if !declared.is_empty() && !seat.declared && identity.declared.is_some() && !identity.parked
        {
            warn!(
                port = identity.name,
                "no longer configured, so parked; `fibctl port del` forgets it"
            );
            identity.parked = true;
        }
        seat.link.take_if(|_| identity.parked);
        if let Some(link) = &seat.link {
            (identity.name, identity.ifindex) = (link.name.clone(), link.index);
        }
    }
    Ok(seats)
}

/// Gives every port a number that cells of `bits` bits can name, keeping those that it can.
pub fn number(seats: &mut [Seat], bits: u32) -> Result<()> {
    let (limit, count) = (PortId::limit(bits), seats.len());
    let used: HashSet<_> = seats.iter().map(|seat| seat.id).collect();
    let mut free = (0..limit as u16).map(PortId).filter(|id| !used.contains(id));
    for seat in seats.iter_mut().filter(|seat| seat.id.index() >= limit) {
        seat.id = free.next().with_context(|| format!("{count} ports: {}", too_many(bits)))?;
    }
    Ok(())
}
