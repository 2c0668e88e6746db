//! Which VLANs a port is in.

use std::{fmt, str::FromStr};

use xorfib_layout::Vlan;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ParseVlanError {
    #[error("{0:?} is not a VLAN; use 1 to 4094")]
    Id(String),
    #[error("the VLAN range {0} runs backwards")]
    Backwards(String),
}

pub fn parse_vlan(text: &str) -> Result<Vlan, ParseVlanError> {
    text.parse().ok().and_then(Vlan::new).ok_or_else(|| ParseVlanError::Id(text.to_owned()))
}

/// `10` or `10-20`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct VlanRange {
    pub first: Vlan,
    pub last: Vlan,
}

impl VlanRange {
    pub fn iter(self) -> impl Iterator<Item = Vlan> {
        (self.first.id()..=self.last.id()).filter_map(Vlan::new)
    }
}

impl FromStr for VlanRange {
    type Err = ParseVlanError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        let range = Self { first: parse_vlan(first)?, last: parse_vlan(last)? };
        if range.first > range.last {
            Err(ParseVlanError::Backwards(text.into()))
        } else {
            Ok(range)
        }
    }
}

impl fmt::Display for VlanRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { first, last } = self;
        if first == last { first.fmt(f) } else { write!(f, "{first}-{last}") }
    }
}

/// VLAN `v` is bit `v % 64` of word `v / 64`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VlanSet([u64; 64]);

impl VlanSet {
    pub const EMPTY: Self = Self([0; 64]);

    pub fn contains(&self, vlan: Vlan) -> bool {
        self.0[usize::from(vlan.id()) / 64] >> (vlan.id() % 64) & 1 == 1
    }

    pub fn words(&self) -> [u64; 64] {
        self.0
    }

    pub fn iter(&self) -> impl Iterator<Item = Vlan> {
        let words = (0..).zip(self.0).filter(|&(_, word)| word != 0);
        words.flat_map(|(index, word): (u16, _)| {
            let bits = (0..64).filter(move |bit| word >> bit & 1 == 1);
            bits.filter_map(move |bit| Vlan::new(index * 64 + bit))
        })
    }

    fn set(&mut self, vlan: Vlan, on: bool) {
        let (word, bit) = (&mut self.0[usize::from(vlan.id()) / 64], vlan.id() % 64);
        *word = *word & !(1 << bit) | u64::from(on) << bit;
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Vlans {
    members: VlanSet,
    untagged: VlanSet,
    pvid: Option<Vlan>,
}

impl Vlans {
    pub const NONE: Self = Self { members: VlanSet::EMPTY, untagged: VlanSet::EMPTY, pvid: None };

    /// A new port's: VLAN 1, `pvid untagged`.
    pub fn initial() -> Self {
        let mut vlans = Self::NONE;
        vlans.add(Vlan::DEFAULT, true, true);
        vlans
    }

    /// As `bridge vlan add`: the flags replace those that the VLAN had.
    pub fn add(&mut self, vlan: Vlan, pvid: bool, untagged: bool) {
        self.remove(vlan);
        self.members.set(vlan, true);
        self.untagged.set(vlan, untagged);
        if pvid {
            self.pvid = Some(vlan);
        }
    }

    pub fn remove(&mut self, vlan: Vlan) {
        self.members.set(vlan, false);
        self.untagged.set(vlan, false);
        self.pvid.take_if(|pvid| *pvid == vlan);
    }

    pub fn members(&self) -> &VlanSet {
        &self.members
    }

    pub fn is_untagged(&self, vlan: Vlan) -> bool {
        self.untagged.contains(vlan)
    }

    /// The VLAN of frames that arrive with no tag.
    pub fn pvid(&self) -> Option<Vlan> {
        self.pvid
    }

    /// The VLANs in order, as runs that have the same flags.
    pub fn ranges(&self) -> Vec<VlanRange> {
        let flags = |vlan| (self.pvid == Some(vlan), self.is_untagged(vlan));
        let mut ranges: Vec<VlanRange> = Vec::new();
        for vlan in self.members.iter() {
            match ranges.last_mut() {
                Some(run) if run.last.id() + 1 == vlan.id() && flags(run.last) == flags(vlan) => {
                    run.last = vlan;
                }
                _ => ranges.push(VlanRange { first: vlan, last: vlan }),
            }
        }
        ranges
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn adding_a_vlan_again_replaces_its_flags() {
        let mut vlans = Vlans::initial();
        vlans.add(Vlan::DEFAULT, false, false);
        assert_eq!((vlans.pvid(), vlans.is_untagged(Vlan::DEFAULT)), (None, false));
        assert!(vlans.members().contains(Vlan::DEFAULT));
    }

    #[test]
    fn runs_break_where_flags_change() {
        let mut vlans = Vlans::NONE;
        "1-4094".parse::<VlanRange>().unwrap().iter().for_each(|v| vlans.add(v, false, false));
        vlans.add(parse_vlan("64").unwrap(), true, false);
        vlans.remove(parse_vlan("100").unwrap());
        let runs: Vec<_> = vlans.ranges().iter().map(ToString::to_string).collect();
        assert_eq!(runs, ["1-63", "64", "65-99", "101-4094"]);
    }

    #[test]
    fn reserved_and_backward_ranges_are_refused() {
        for text in ["0", "4095", "1-4095", "20-10", "", "-", "1-2-3", "ten", "65537"] {
            assert!(text.parse::<VlanRange>().is_err(), "{text}");
        }
    }
}
