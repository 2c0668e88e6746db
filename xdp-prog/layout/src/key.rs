//! What a switch looks up: a MAC, within a VLAN or without one.

use core::{fmt, num::NonZeroU16};

use crate::Mac;

/// A usable VLAN ID, 1 to 4094.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Vlan(NonZeroU16);

impl Vlan {
    /// The VLAN of a new port.
    pub const DEFAULT: Self = Self(NonZeroU16::MIN);

    /// `None` for 0 and 4095, which 802.1Q reserves, and for anything larger.
    #[inline(always)]
    pub const fn new(id: u16) -> Option<Self> {
        match NonZeroU16::new(id) {
            Some(id) if id.get() < 4095 => Some(Self(id)),
            _ => None,
        }
    }

    /// The ID.
    #[inline(always)]
    pub const fn id(self) -> u16 {
        self.0.get()
    }
}

impl fmt::Display for Vlan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The VLAN ID, or zero, in bits 48 to 59, above the MAC as a big-endian number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(transparent)]
pub struct Key(pub u64);

impl Key {
    /// The key of `mac` in `vlan`.
    #[inline(always)]
    pub const fn new(mac: Mac, vlan: Option<Vlan>) -> Self {
        match vlan {
            Some(vlan) => Self::with_vid(mac, vlan.id()),
            None => Self::with_vid(mac, 0),
        }
    }

    /// The key of `mac` under a 12-bit VLAN ID, where zero means none.
    #[inline(always)]
    pub const fn with_vid(mac: Mac, vid: u16) -> Self {
        Self((vid as u64) << 48 | mac.to_u64())
    }

    /// The address.
    #[inline(always)]
    pub const fn mac(self) -> Mac {
        Mac::from_u64(self.0)
    }

    /// The VLAN, if the key has one.
    #[inline(always)]
    pub const fn vlan(self) -> Option<Vlan> {
        Vlan::new((self.0 >> 48) as u16)
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.vlan() {
            Some(vlan) => write!(f, "{} vlan {vlan}", self.mac()),
            None => self.mac().fmt(f),
        }
    }
}
