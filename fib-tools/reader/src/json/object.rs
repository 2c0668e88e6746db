//! One JSON object, whose keys are read as a header's names are.

use std::{borrow::Cow, fmt};

use serde::{
    Deserialize, Deserializer,
    de::{self, IgnoredAny, MapAccess, SeqAccess, Visitor},
};

use crate::{
    Error, Reason,
    builder::{Builder, Verdict},
    cells::{self, Cells},
    error::quote,
    header::{self, Rank, Role},
    show::Entry,
};

/// The rank of the keys of `fibctl -j show` and `bridge -j fdb show`.
const OWN: Rank = Rank::MAX;
/// Stands for an object where a plain value should be.
const NESTED: &str = "{...}";

#[derive(Default)]
pub(super) struct Object<'a> {
    /// By [`Role`], each with the rank of the key that gave it.
    fields: [(Rank, Option<Cow<'a, str>>); Role::Other as usize],
    remote: bool,
}

impl Object<'_> {
    fn get(&self, role: Role) -> Option<&str> {
        self.fields[role as usize].1.as_deref()
    }

    fn has(&self, role: Role) -> bool {
        self.get(role).is_some_and(|text| text != NESTED)
    }

    pub fn is_entry(&self) -> bool {
        self.has(Role::Mac) && self.has(Role::Port)
    }

    pub fn is_part_of_entry(&self) -> bool {
        [Role::Mac, Role::Port].iter().any(|&role| self.has(role) && self.get(role) != Some(""))
    }

    pub fn has_vlan(&self) -> bool {
        self.has(Role::Vlan)
    }

    pub fn add_to(&self, table: &mut Builder, line: u32) -> Result<(), Error> {
        if self.fields[Role::Port as usize].0 == OWN {
            return self.add_own(table, line);
        }
        let mut cells = Cells::default();
        for role in [Role::Mac, Role::Vlan, Role::Port, Role::Type, Role::Local, Role::Static] {
            cells.set(role, self.get(role).unwrap_or("").trim());
        }
        let verdict = cells.verdict(line, false, table)?;
        table.add(line, verdict)
    }

    /// As a `show` line would be read: any name is a port's, and the state must be known.
    fn add_own(&self, table: &mut Builder, line: u32) -> Result<(), Error> {
        let at = |cause| Error::at(line, cause);
        let port = self.get(Role::Port).map(Cow::Borrowed);
        let mut entry = Entry { port, remote: self.remote, ..Entry::default() };
        if let Some(vlan) = self.get(Role::Vlan).filter(|vlan| !vlan.is_empty()) {
            entry.vlan = cells::vlan(vlan.trim()).map_err(at)?;
        }
        match self.get(Role::Type).map(str::trim) {
            None => {}
            Some("") => entry.bridged = true,
            Some(state) if entry.set_state(state).map_err(at)? => {}
            Some(state) => {
                return Err(at(format!("state {} is not static or dynamic", quote(state))));
            }
        }
        let address = self.get(Role::Mac).unwrap_or("").trim();
        let verdict = match cells::mac(address) {
            Err(_) if entry.is_of_other_link(address) => Verdict::Skip(Reason::NotEthernet),
            mac => entry.verdict(mac.map_err(at)?).map_err(at)?,
        };
        table.add(line, verdict)
    }
}

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'de> Visitor<'de> for Object<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an entry")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(Text(key)) = map.next_key()? {
            let key = key.unwrap_or_default();
            let (role, rank) = match &*key {
                "mac" => (Role::Mac, OWN),
                "ifname" => (Role::Port, OWN),
                "vlan" => (Role::Vlan, OWN),
                "state" => (Role::Type, OWN),
                "flags" | "master" => (Role::Other, 0),
                other => header::role(other),
            };
            self.remote |= matches!(&*key, "dst" | "nhid");
            match self.fields.get_mut(role as usize) {
                Some(field) if field.0 < rank => *field = (rank, map.next_value::<Text>()?.0),
                Some(field) if field.0 == rank && (rank == OWN || role.is_vital()) => {
                    let cause = format_args!("{} repeats what another key gave", quote(&key));
                    return Err(de::Error::custom(cause));
                }
                _ => drop(map.next_value::<IgnoredAny>()?),
            }
        }
        Ok(self)
    }
}

/// A value as text, with commas between an array's items, or nothing for `null`.
struct Text<'a>(Option<Cow<'a, str>>);

impl<'de> Deserialize<'de> for Text<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self(None))
    }
}

impl<'de> Visitor<'de> for Text<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a value")
    }

    fn visit_borrowed_str<E>(self, text: &'de str) -> Result<Self, E> {
        Ok(Self(Some(text.into())))
    }

    fn visit_str<E>(self, text: &str) -> Result<Self, E> {
        Ok(Self::of(text))
    }

    fn visit_bool<E>(self, truth: bool) -> Result<Self, E> {
        Ok(Self::of(truth))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Self, E> {
        Ok(Self::of(number))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Self, E> {
        Ok(Self::of(number))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Self, E> {
        Ok(Self::of(number))
    }

    fn visit_unit<E>(self) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut seq: A) -> Result<Self, A::Error> {
        let mut items = Vec::new();
        while let Some(Self(item)) = seq.next_element()? {
            items.extend(item);
        }
        Ok(if items.contains(&NESTED.into()) {
            Self::of(NESTED)
        } else {
            Self::of(items.join(","))
        })
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Self, A::Error> {
        IgnoredAny.visit_map(map).map(|_| Self::of(NESTED))
    }
}

impl Text<'_> {
    fn of(value: impl ToString) -> Self {
        Self(Some(value.to_string().into()))
    }
}
