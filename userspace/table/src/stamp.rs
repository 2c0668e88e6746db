//! Which table some cells are of, and which patches they have had.

use alloc::vec::Vec;

use xorfib_layout::Hash;

use crate::{Error, form::Fields};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stamp {
    /// Drawn when the table is made or rebuilt, since tables of one configuration look alike.
    origin: u64,
    /// How many patches there have been.
    pub sequence: u64,
    /// A hash of them all. It tells apart two clones or restored copies that went separate ways.
    history: u64,
}

impl Stamp {
    /// Of cells from nobody knows where. No table has this origin.
    pub const UNKNOWN: Self = Self { origin: 0, sequence: 0, history: 0 };

    pub fn fresh(seed: u64) -> Self {
        Self { origin: Hash::of(unique(), seed).0 | 1, ..Self::UNKNOWN }
    }

    /// The stamp after one more patch.
    #[inline(always)]
    pub fn next(self, cells: &[u32], delta: u32) -> Self {
        let sum =
            cells.iter().fold(u64::from(delta) << 32, |sum, &cell| sum.wrapping_add(cell.into()));
        let history = (self.history.rotate_left(29) ^ sum).wrapping_mul(Hash::MULTIPLIER);
        Self { sequence: self.sequence.wrapping_add(1), history, ..self }
    }

    /// Whether cells with this stamp may take a patch that was made at `before`.
    #[inline]
    pub fn admit(self, before: Self) -> Result<(), Error> {
        let [expected, got] = [self, before].map(|stamp| stamp.sequence.wrapping_add(1));
        if self.origin != before.origin {
            Err(Error::Foreign)
        } else if got > expected {
            Err(Error::Missed { expected, got })
        } else if got < expected {
            Err(Error::Repeated(got))
        } else if self.history != before.history {
            Err(Error::Foreign)
        } else {
            Ok(())
        }
    }

    pub fn read(fields: &mut Fields<'_>) -> Result<Self, Error> {
        Ok(Self { origin: fields.u64()?, sequence: fields.u64()?, history: fields.u64()? })
    }

    pub fn write(self, out: &mut Vec<u8>) {
        out.extend([self.origin, self.sequence, self.history].map(u64::to_le_bytes).as_flattened());
    }
}

#[cfg(feature = "std")]
fn unique() -> u64 {
    std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), ())
}

/// With no source of randomness, only the seed tells this run's tables from another run's.
#[cfg(not(feature = "std"))]
fn unique() -> u64 {
    use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
    static TABLES: AtomicUsize = AtomicUsize::new(0);
    Hash::of(TABLES.fetch_add(1, Relaxed) as u64, 0).0
}
