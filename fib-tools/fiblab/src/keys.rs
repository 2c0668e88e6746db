//! Seeded MACs, spread as real networks spread them.

use clap::ValueEnum;
use fastrand::Rng;
use hashbrown::HashSet;

/// How generated MACs are spread.
#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum Pattern {
    /// Any unicast address
    Random,
    /// Counting up from one address, as a hypervisor hands them out
    Sequential,
    /// Random serial numbers under eight vendor prefixes
    Vendors,
}

const GROUP_BIT: u64 = 1 << 40;
const PREFIXES: [u64; 8] =
    [0x00_000c, 0x00_155d, 0x00_163e, 0x00_1b21, 0x00_5056, 0x08_0027, 0x52_5400, 0xfa_163e];

impl Pattern {
    /// As `--pattern` takes it.
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    /// Distinct keys. Take at most 2^26: the vendors' prefixes hold only twice that.
    pub fn keys(self, seed: u64) -> impl Iterator<Item = u64> {
        let mut rng = Rng::with_seed(seed);
        let first = 0x02 << 40 | rng.u64(..1 << 39);
        let mut seen = HashSet::new();
        (first..)
            .map(move |next| match self {
                Self::Random => rng.u64(..1 << 48) & !GROUP_BIT,
                Self::Sequential => next,
                Self::Vendors => PREFIXES[rng.usize(..PREFIXES.len())] << 24 | rng.u64(..1 << 24),
            })
            .filter(move |&key| seen.insert(key))
    }
}

#[cfg(test)]
mod tests {
    use xorfib_layout::Key;

    use super::*;

    #[test]
    fn every_pattern_gives_distinct_host_addresses_that_follow_the_seed() {
        for pattern in Pattern::value_variants() {
            let keys = |seed| pattern.keys(seed).take(50_000).collect::<Vec<_>>();
            let first = keys(1);
            assert_eq!(first.iter().collect::<HashSet<_>>().len(), first.len());
            assert!(first.iter().all(|&key| Key(key).mac().is_host() && key >> 48 == 0));
            assert_eq!(first, keys(1));
            assert_ne!(first, keys(2));
        }
    }
}
