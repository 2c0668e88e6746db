//! Bytes that an agent leaves for the next, pinned beside the port states that they describe.
//!
//! Writing them takes no system call, and they last exactly as long as the programs do.

use std::{
    path::Path,
    sync::atomic::{
        AtomicU8, AtomicU64,
        Ordering::{Acquire, Relaxed, Release},
    },
};

use anyhow::Result;

use crate::array::SharedArray;

/// The longest memo. A spanning tree takes at most 70 bytes for each port.
const MEMO_BYTES: usize = 128 << 10;
/// The first word is twice the memo's length, plus which of the two buffers after it has the memo.
/// A writer fills the other buffer first, so one that is killed leaves the old memo whole.
const WORDS: usize = 1 + 2 * MEMO_BYTES / 8;

pub struct Memo(pub(crate) SharedArray);

impl Memo {
    pub(crate) fn new() -> Result<Self> {
        SharedArray::new("xorfib_memo", WORDS).map(Self)
    }

    pub(crate) fn reopen(path: &Path) -> Option<Self> {
        SharedArray::reopen(path, WORDS).map(Self)
    }

    /// One that is too long is replaced by none.
    pub fn write(&self, bytes: &[u8]) {
        let bytes = if bytes.len() <= MEMO_BYTES { bytes } else { &[] };
        let spare = !self.head().load(Relaxed) & 1;
        self.buffer(spare).iter().zip(bytes).for_each(|(cell, &byte)| cell.store(byte, Relaxed));
        // The partner of the acquire in `read`.
        self.head().store((bytes.len() as u64) << 1 | spare, Release);
    }

    pub fn read(&self) -> Vec<u8> {
        let head = self.head().load(Acquire);
        let cells = self.buffer(head & 1).iter().take((head >> 1) as usize);
        cells.map(|cell| cell.load(Relaxed)).collect()
    }

    fn head(&self) -> &AtomicU64 {
        &self.0.words()[0]
    }

    fn buffer(&self, which: u64) -> &[AtomicU8] {
        &self.0.view()[8 + which as usize * MEMO_BYTES..][..MEMO_BYTES]
    }
}
