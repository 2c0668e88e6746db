//! What can go wrong.

use crate::Config;

/// Why an operation was refused. The table is as it was before the operation.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The width of values is out of range.
    #[error("values must be 1 to 32 bits wide, not {0}")]
    ValueBits(u32),

    /// The density is out of range.
    #[error(
        "cells per key must be {min} to {max}, not {0}",
        min = Config::MIN_CELLS_PER_KEY,
        max = Config::MAX_CELLS_PER_KEY
    )]
    CellsPerKey(f64),

    /// More keys were asked for than any table holds.
    #[error("a table holds at most {max} keys, not {0}", max = Config::MAX_CAPACITY)]
    Capacity(usize),

    /// The allocator refused.
    #[error("not enough memory for the table; lower its capacity")]
    OutOfMemory,

    /// The value has bits beyond the table's width.
    #[error("the value {value} does not fit in {bits} bits")]
    #[non_exhaustive]
    ValueTooWide {
        /// The value that was given.
        value: u32,
        /// The table's width.
        bits: u32,
    },

    /// The key to modify is not stored.
    #[error("the key is not in the table")]
    NotFound,

    /// No patch was found: the table is too full, or, rarely, its seed is unlucky for these keys.
    #[error("no room for the update; rebuild the table with another seed or a larger capacity")]
    NoRoom,

    /// No seed placed all the keys of a build.
    #[error("{keys} keys do not fit in {cells} cells; raise the capacity or the cells per key")]
    #[non_exhaustive]
    Overfull {
        /// The distinct keys that were given.
        keys: usize,
        /// The cells that the configuration allows.
        cells: usize,
    },

    /// The bytes are not the cells of a table of this geometry.
    #[error("{bytes} bytes are not three arrays of {segment} cells of {bits} bits")]
    #[non_exhaustive]
    Shape {
        /// The bytes that were given.
        bytes: usize,
        /// The geometry's cells per array.
        segment: u32,
        /// The geometry's width.
        bits: u32,
    },
}

/// Where and why [`Table::insert_batch`](crate::Table::insert_batch) stopped.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error("entry {index} of the batch: {error}")]
#[non_exhaustive]
pub struct BatchError {
    /// The entry that was refused. All before it are stored, and none after it.
    pub index: usize,
    /// Why it was refused.
    pub error: Error,
}
