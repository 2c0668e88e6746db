//! Solving XOR equations by peeling: a cell that only one key reads can be set last.

use super::Cells;
use crate::designs::Entry;

/// The keys that still read a cell. Where one is left, the XORs are that entry.
#[derive(Clone, Copy, Default)]
struct Readers {
    keys: u64,
    values: u32,
    count: u32,
}

/// `count` cells of `width` bits in which each key's distinct `places` XOR to its value, unless
/// the equations do not peel.
pub fn peel<const N: usize>(
    count: usize,
    width: u32,
    entries: impl Iterator<Item = Entry>,
    places: impl Fn(u64) -> [u32; N],
) -> Option<Cells> {
    let mut readers = vec![Readers::default(); count];
    let mut total = 0;
    for (key, value) in entries {
        total += 1;
        for cell in places(key) {
            let it = &mut readers[cell as usize];
            *it = Readers { keys: it.keys ^ key, values: it.values ^ value, count: it.count + 1 };
        }
    }

    // A queue and not a stack, so that one step need not wait for the loads of the last.
    let mut queue = Vec::with_capacity(count);
    queue.extend((0..count as u32).filter(|&cell| readers[cell as usize].count == 1));
    let mut order = Vec::with_capacity(total);
    let mut next = 0;
    while let Some(&own) = queue.get(next) {
        next += 1;
        let Readers { keys: key, values: value, count: 1 } = readers[own as usize] else {
            continue;
        };
        order.push((key, value, own));
        for cell in places(key) {
            let it = &mut readers[cell as usize];
            *it = Readers { keys: it.keys ^ key, values: it.values ^ value, count: it.count - 1 };
            if it.count == 1 {
                queue.push(cell);
            }
        }
    }
    if order.len() < total {
        return None;
    }

    let mut cells = Cells::new(count, width);
    for &(key, value, own) in order.iter().rev() {
        cells.flip(own, cells.xor(places(key)) ^ value);
    }
    Some(cells)
}
