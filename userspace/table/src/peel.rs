//! Static construction: all the cells at once.
//!
//! A key that is alone in some cell can be given its value last, through that cell. Taking it away
//! leaves other keys alone in theirs, and so on until none is left.

use xorfib_layout::Hash;

use crate::{
    Error, TableKey, Values,
    assistant::{Assistant, Id, Tally},
    config::PEELING_THRESHOLD,
    memory, values,
};

/// A table within its capacity fails at most one seed in ten.
const SEEDS: usize = 16;

/// Fills zeroed `bytes` with cells that give every key its value, reseeding if it must.
pub(crate) fn solve<K: TableKey>(
    assistant: &mut Assistant<K>,
    bytes: &mut [u8],
) -> Result<(), Error> {
    let (keys, cells) = (assistant.entries.len(), assistant.geometry.cell_count());
    if keys as f64 * PEELING_THRESHOLD <= cells as f64 {
        for _ in 0..SEEDS {
            let order = peel(assistant)?;
            if order.len() == keys {
                assign(assistant, &order, bytes);
                return Ok(());
            }
            assistant.reseed(Hash::of(assistant.geometry.seed, Hash::MULTIPLIER).0);
        }
    }
    Err(Error::Overfull { keys, cells })
}

/// The keys that can be taken away, in that order, each with the array in which it was alone.
fn peel<K: TableKey>(assistant: &Assistant<K>) -> Result<Vec<Tally>, Error> {
    let geometry = assistant.geometry;
    // For each cell, the count and the XOR of the keys that are left in it.
    let mut left = memory::zeroed::<u32>(geometry.cell_count())?;
    for (id, entry) in (1..).zip(&assistant.entries) {
        for cell in assistant.cells(&entry.key) {
            let tally = Tally(left[cell as usize]);
            left[cell as usize] = Tally::new(tally.count() + 1, tally.id() ^ id).0;
        }
    }
    let mut queue = memory::reserved(left.len())?;
    queue.extend((0..left.len() as u32).filter(|&cell| Tally(left[cell as usize]).count() == 1));
    let mut order = memory::reserved(assistant.entries.len())?;
    let mut done = 0;
    while let Some(&alone) = queue.get(done) {
        done += 1;
        let tally = Tally(left[alone as usize]);
        if tally.count() != 1 {
            continue;
        }
        let id: Id = tally.id();
        order.push(Tally::new(alone / geometry.segment, id));
        for cell in assistant.cells(&assistant.entry(id).key) {
            let tally = Tally(left[cell as usize]);
            // A cell that lost count is never peeled. Its keys have two others.
            let count = tally.count() - u32::from(tally.count() != Tally::MANY);
            left[cell as usize] = Tally::new(count, tally.id() ^ id).0;
            if count == 1 {
                queue.push(cell);
            }
        }
    }
    Ok(order)
}

fn assign<K: TableKey>(assistant: &Assistant<K>, order: &[Tally], bytes: &mut [u8]) {
    let geometry = assistant.geometry;
    for step in order.iter().rev() {
        let entry = assistant.entry(step.id());
        let delta = Values::trusted(geometry, bytes).lookup(&entry.key) ^ entry.value;
        values::flip(geometry, bytes, assistant.cells(&entry.key)[step.count() as usize], delta);
    }
}
