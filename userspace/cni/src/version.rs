//! The versions of the specification.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Version(&'static str);

impl Version {
    pub const V0_3_0: Self = Self("0.3.0");
    pub const V0_4_0: Self = Self("0.4.0");
    pub const V1_0_0: Self = Self("1.0.0");
    pub const V1_1_0: Self = Self("1.1.0");
    pub const LATEST: Self = Self::V1_1_0;
    /// Every number has one digit, so the names sort as the versions do.
    const ALL: [Self; 5] = [Self::V0_3_0, Self("0.3.1"), Self::V0_4_0, Self::V1_0_0, Self::V1_1_0];

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|version| version.0 == name)
    }

    pub fn names() -> [&'static str; 5] {
        Self::ALL.map(|version| version.0)
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }
}
