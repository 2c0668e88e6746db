//! What bridges compare to choose a tree (17.5, 17.6).

use std::fmt;

use serde::{Deserialize, Serialize};
use xorfib_layout::{Mac, PortId};

use crate::Millis;

/// A priority and an address. The bridge with the lowest is the root.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct BridgeId(pub u64);

impl BridgeId {
    pub const fn new(priority: u16, address: Mac) -> Self {
        Self((priority as u64) << 48 | address.to_u64())
    }

    pub const fn address(self) -> Mac {
        Mac::from_u64(self.0)
    }
}

/// As Linux writes it in sysfs: `8000.02aa00000008`.
impl fmt::Display for BridgeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04x}.{:012x}", self.0 >> 48, self.address().to_u64())
    }
}

/// A path to the root, as `port` of `bridge` offers it. Less is better.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Vector {
    pub root: BridgeId,
    pub cost: u32,
    pub bridge: BridgeId,
    /// Four bits of priority, and twelve of number.
    pub port: u16,
}

impl Vector {
    /// Whether one port sent both, whatever its priorities were.
    pub(crate) fn has_sender_of(&self, other: &Self) -> bool {
        self.bridge.address() == other.bridge.address() && (self.port ^ other.port) & 0xfff == 0
    }
}

/// A port's identifier on the wire, where numbers start at 1. All have the default priority.
pub(crate) fn port_identifier(id: PortId) -> u16 {
    0x8000 | (id.0 + 1)
}

/// The timer values that the root hands down, in seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Times {
    /// In effect, the number of bridges between the sender and the root.
    pub message_age: u8,
    pub max_age: u8,
    pub hello: u8,
    pub forward_delay: u8,
}

impl Times {
    /// Table 17-1.
    pub const DEFAULT: Self = Self { message_age: 0, max_age: 20, hello: 2, forward_delay: 15 };

    /// With no value so small that it would turn a safeguard off. Linux allows a delay of 2 s.
    pub(crate) fn made_safe(self) -> Self {
        Self { hello: self.hello.max(1), forward_delay: self.forward_delay.max(2), ..self }
    }

    /// How long the information lasts unless it is repeated (17.21.23).
    pub(crate) fn lifetime(self) -> Millis {
        if self.message_age < self.max_age { 3 * seconds(self.hello) } else { 0 }
    }
}

impl Default for Times {
    fn default() -> Self {
        Self::DEFAULT
    }
}

pub(crate) const fn seconds(count: u8) -> Millis {
    count as Millis * 1000
}
