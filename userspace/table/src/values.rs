//! The value table: the packed cells, and lookups in them.

use std::fmt;

use crate::{Error, Geometry, TableKey, memory};

/// All that a lookup needs: a [`Geometry`] and a borrowed run of bytes, with no keys.
///
/// ```
/// use xorfib::{Config, Table, Values};
///
/// let table = Table::build(Config::new(100, 7), (0..100_u32).map(|key| (key, key + 1)))?;
/// let (geometry, bytes) = (table.values().geometry(), table.values().as_bytes().to_vec());
/// drop(table);
///
/// assert_eq!(Values::new(geometry, &bytes)?.lookup(&41), 42);
/// # Ok::<(), xorfib::Error>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Values<'a> {
    geometry: Geometry,
    bytes: &'a [u8],
}

impl<'a> Values<'a> {
    /// A view of cells that were saved or sent. `bytes` need no alignment.
    ///
    /// # Errors
    ///
    /// [`Error::Shape`], if no table has this geometry or the length is not its
    /// [`byte_len`](Geometry::byte_len).
    pub fn new(geometry: Geometry, bytes: &'a [u8]) -> Result<Self, Error> {
        let Geometry { segment, bits, .. } = geometry;
        let valid = (1..=32).contains(&bits)
            && (1..=u32::MAX / 3).contains(&segment)
            && (3 * u64::from(segment) * u64::from(bits)).div_ceil(64) * 8 == bytes.len() as u64;
        if valid {
            Ok(Self { geometry, bytes })
        } else {
            Err(Error::Shape { bytes: bytes.len(), segment, bits })
        }
    }

    #[inline(always)]
    pub(crate) fn trusted(geometry: Geometry, bytes: &'a [u8]) -> Self {
        Self { geometry, bytes }
    }

    /// The table's shape and seed.
    #[inline]
    pub fn geometry(&self) -> Geometry {
        self.geometry
    }

    /// The packed cells: exactly [`Geometry::byte_len`] bytes.
    #[inline]
    pub fn as_bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// The contents of one cell, or zero past the end.
    #[inline]
    pub fn cell(&self, index: u32) -> u32 {
        self.geometry.read(self.bytes, index)
    }

    /// The value of a stored key. Any other key gets an arbitrary value.
    #[inline]
    pub fn lookup<K: TableKey + ?Sized>(&self, key: &K) -> u32 {
        self.geometry.lookup(self.bytes, key.digest(self.geometry.seed))
    }

    /// Looks up each key into the same position of `values`, as far as the shorter slice goes.
    pub fn lookup_batch<K: TableKey>(&self, keys: &[K], values: &mut [u32]) {
        for (key, value) in keys.iter().zip(values) {
            *value = self.lookup(key);
        }
    }

    #[inline(always)]
    pub(crate) fn prefetch(&self, cell: u32) {
        memory::prefetch(self.bytes, self.geometry.locate(cell).0);
    }
}

impl fmt::Debug for Values<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Values").field("geometry", &self.geometry).finish_non_exhaustive()
    }
}

/// XORs `delta` into one cell.
#[inline(always)]
pub(crate) fn flip(geometry: Geometry, bytes: &mut [u8], cell: u32, delta: u32) {
    let (at, shift) = geometry.locate(cell);
    match bytes[at..].first_chunk_mut() {
        Some(word) => *word = (u64::from_le_bytes(*word) ^ u64::from(delta) << shift).to_le_bytes(),
        None => geometry.write(bytes, cell, geometry.read(bytes, cell) ^ delta),
    }
}
