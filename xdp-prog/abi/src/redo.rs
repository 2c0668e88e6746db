//! How a patch becomes visible all at once, though its cells are written one by one.
//!
//! The writer copies the patch into a record, makes the sequence number odd, writes the cells and
//! makes it even again. A reader that finds it odd takes patched cells from the record, so it
//! never waits for a writer that was descheduled or killed. Patches use two records in turn, so a
//! read is spoiled only when a *later* patch starts during it.
//!
//! # Ordering
//!
//! The writer's stores are all `Release`, so each is seen after those before it. Their partners
//! are the reader's three steps, sequence, data, sequence, which [`Reader::after`] keeps in order.
//! x86-64 never reorders loads. arm64 keeps a load after another whose value its address depends
//! on, and `after` makes such a dependency; eBPF before Linux 6.15 has no acquire load.

use xorfib_layout::MAX_PATCH_CELLS;

/// Words from the start of one record to the next: a length, then `cell << 32 | value` for each
/// write, rounded up to a cache line.
const RECORD_WORDS: usize = 8 + MAX_PATCH_CELLS;
/// The sequence number has the first cache line to itself.
const SEQUENCE: usize = 0;
/// The words of the log, which the cells follow.
pub const WORDS: usize = 8 + 2 * RECORD_WORDS;

/// The first word of the record that the patch with this sequence number uses.
#[inline(always)]
const fn record(sequence: u64) -> usize {
    8 + (sequence as usize >> 1 & 1) * RECORD_WORDS
}

/// Release stores to the log and the cells.
pub trait Writer {
    fn set_word(&mut self, index: usize, value: u64);
    fn set_cell(&mut self, index: u32, value: u32);
}

/// Loads from the log and the cells.
pub trait Reader: Copy {
    fn word(self, index: usize) -> u64;
    /// Bits above the cell's width may hold anything.
    fn cell(self, index: u32) -> u32;
    /// A reader whose loads follow the loads from which `value` was computed.
    fn after(self, value: u64) -> Self;
    /// Calls `step` with `0..count`. The verifier needs its own kind of loop.
    fn repeat(count: u32, step: impl FnMut(u32));
}

/// Applies at most [`MAX_PATCH_CELLS`] `(cell, value)` writes at once; the last to a cell wins.
/// `sequence` starts at zero and belongs to the only writer.
pub fn publish(memory: &mut impl Writer, sequence: &mut u64, writes: &[(u32, u32)]) {
    assert!(writes.len() <= MAX_PATCH_CELLS);
    let record = record(*sequence);
    memory.set_word(record, writes.len() as u64);
    for (index, &(cell, value)) in (record + 1..).zip(writes) {
        memory.set_word(index, u64::from(cell) << 32 | u64::from(value));
    }
    memory.set_word(SEQUENCE, *sequence + 1);
    for &(cell, value) in writes {
        memory.set_cell(cell, value);
    }
    *sequence += 2;
    memory.set_word(SEQUENCE, *sequence);
}

/// The usual case: what `read` makes of the cells, unless a patch was under way meanwhile.
#[inline(always)]
pub fn read_quiet<R: Reader>(memory: R, read: impl FnOnce(R) -> [u32; 2]) -> Option<[u32; 2]> {
    let before = memory.word(SEQUENCE);
    let [a, b] = read(memory.after(before));
    let now = memory.after((a | b).into()).word(SEQUENCE);
    // The number only grows, so this holds only if it was even and has not changed.
    (now == before & !1).then_some([a, b])
}

/// The XOR of three cells with any patch under way applied. `None` if a later patch started.
#[inline(always)]
pub fn read_patched<R: Reader>(memory: R, cells: [u32; 3]) -> Option<u32> {
    let before = memory.word(SEQUENCE);
    let data = memory.after(before);
    let mut values = [data.cell(cells[0]), data.cell(cells[1]), data.cell(cells[2])];
    // Gathers every load, whether or not its value ends up in the answer.
    let mut loaded = 0;
    if before & 1 == 1 {
        let record = record(before);
        loaded = data.word(record);
        R::repeat(loaded.min(MAX_PATCH_CELLS as u64) as u32, |i| {
            let write = data.word(record + 1 + i as usize % MAX_PATCH_CELLS);
            loaded |= write;
            for (value, cell) in values.iter_mut().zip(cells) {
                if (write >> 32) as u32 == cell {
                    *value = write as u32;
                }
            }
        });
    }
    let xor = values[0] ^ values[1] ^ values[2];
    let now = memory.after(loaded | u64::from(xor)).word(SEQUENCE);
    (now <= (before + 1) & !1).then_some(xor)
}
