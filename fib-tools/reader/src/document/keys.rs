//! What the key of a value or of an object means. Keys are read as a header's names are.

use std::collections::HashMap;

use crate::{
    header::{self, Rank, Role, SURE},
    shape::{self, has_digit, is_any},
};

/// A document has few keys, unless its keys are its data.
pub(super) const MAX_REMEMBERED: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Plain,
    /// Its value is that of the object around it, as in Juniper's `"port": {"data": "ae0"}`.
    Content,
    /// `name`: the same, if that object is a port or a VLAN.
    Name,
    /// `id`: likewise, but it yields to a port's name.
    Number,
    /// Its object only groups values of the object around it, as OpenConfig's `state` does.
    Group,
    /// The key is itself an address.
    Address,
}

#[derive(Clone, Copy)]
pub(super) struct Meaning {
    pub role: Role,
    pub rank: Rank,
    pub kind: Kind,
}

impl Meaning {
    pub const NONE: Self = Self { role: Role::Other, rank: 0, kind: Kind::Plain };

    fn of(key: &str) -> Self {
        if has_digit(key) && shape::find_address(key).is_some() {
            return Self { kind: Kind::Address, ..Self::NONE };
        }
        // Without its YANG module or its mark as an attribute.
        let key = key.rsplit([':', '@']).next().unwrap_or(key);
        let kind = match key {
            _ if is_any(key, &["", "data", "value", "text", "#text", "$"]) => Kind::Content,
            _ if is_any(key, &["name"]) => Kind::Name,
            _ if is_any(key, &["id", "number"]) => Kind::Number,
            _ if is_any(key, &["state", "config", "key", "naming", "attributes"]) => Kind::Group,
            _ => Kind::Plain,
        };
        let (role, rank) = header::role(key);
        Self { role, rank, kind }
    }
}

#[derive(Default)]
pub(super) struct Keys {
    remembered: HashMap<String, Meaning>,
    /// Some key has spoken of a MAC table, so a document with no entry is an empty table.
    pub names_table: bool,
}

impl Keys {
    pub fn meaning(&mut self, key: &str) -> Meaning {
        // The keys of `fibctl -j show` and `bridge -j fdb show` outrank all others.
        let own = |role, kind| Meaning { role, rank: SURE + 1, kind };
        match key {
            "mac" => own(Role::Mac, Kind::Plain),
            "ifname" => own(Role::Port, Kind::Plain),
            "vlan" => own(Role::Vlan, Kind::Plain),
            "state" => own(Role::Type, Kind::Group),
            _ => self.remembered.get(key).copied().unwrap_or_else(|| self.remember(key)),
        }
    }

    fn remember(&mut self, key: &str) -> Meaning {
        let meaning = Meaning::of(key);
        if meaning.kind != Kind::Address && self.remembered.len() < MAX_REMEMBERED {
            let is_table = |part| is_any(part, &["mac", "macs", "macdb", "fdb", "entries"]);
            self.names_table |= shape::parts(key).any(is_table);
            self.remembered.insert(key.to_owned(), meaning);
        }
        meaning
    }
}
