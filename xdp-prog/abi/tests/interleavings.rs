//! Every way in which a reader's loads can fall among the stores of the real writer.
//!
//! The writer's stores are seen in order, so each load sees some prefix of them, and no shorter
//! one than the load before. A writer that stops for ever is the case where the prefix stays.

use std::cell::RefCell;

use xorfib_abi::redo::{self, Reader, Writer};

/// The key that changes has cells 0, 1 and 2.
const CHANGED: [u32; 3] = [0, 1, 2];
/// Each shares a cell with it, or with the other, so a patch has to repair them.
const BYSTANDERS: [[u32; 3]; 2] = [[0, 3, 4], [3, 5, 6]];
const CELLS: [u32; 7] = [11, 22, 33, 44, 55, 66, 77];

/// The memory after each store.
struct History(Vec<(Vec<u64>, [u32; 7])>);

impl History {
    /// Three patches, so that a record is used again.
    fn of_patches() -> Self {
        let mut history = Self(vec![(vec![0; redo::WORDS], CELLS)]);
        let (mut sequence, mut cells) = (0, CELLS);
        for (patch, delta) in [(&[0, 3, 5][..], 0x100), (&[0, 4], 0x200), (&[1], 0x400)] {
            patch.iter().for_each(|&cell| cells[cell as usize] ^= delta);
            let writes: Vec<_> = patch.iter().map(|&cell| (cell, cells[cell as usize])).collect();
            redo::publish(&mut history, &mut sequence, &writes);
        }
        history
    }

    fn next(&mut self) -> &mut (Vec<u64>, [u32; 7]) {
        self.0.extend_from_within(self.0.len() - 1..);
        self.0.last_mut().unwrap()
    }
}

impl Writer for History {
    fn set_word(&mut self, index: usize, value: u64) {
        self.next().0[index] = value;
    }

    fn set_cell(&mut self, index: u32, value: u32) {
        self.next().1[index as usize] = value;
    }
}

/// One run of a reader: the moment of each load, and how many loads it has made.
#[derive(Clone, Copy)]
struct Run<'a>(&'a History, &'a RefCell<(Vec<usize>, usize)>);

impl<'a> Run<'a> {
    fn load(self) -> &'a (Vec<u64>, [u32; 7]) {
        let (moments, loads) = &mut *self.1.borrow_mut();
        if *loads == moments.len() {
            moments.push(moments.last().copied().unwrap_or(0));
        }
        *loads += 1;
        &self.0.0[moments[*loads - 1]]
    }
}

impl Reader for Run<'_> {
    fn word(self, index: usize) -> u64 {
        self.load().0[index]
    }

    fn cell(self, index: u32) -> u32 {
        self.load().1[index as usize]
    }

    fn after(self, _: u64) -> Self {
        self
    }

    fn repeat(count: u32, step: impl FnMut(u32)) {
        (0..count).for_each(step);
    }
}

/// Runs `read` under every schedule, and hands `check` the result and the loads' moments.
fn explore<T>(read: impl Fn(Run) -> T, mut check: impl FnMut(T, &[usize])) {
    let history = History::of_patches();
    let schedule = RefCell::new((Vec::new(), 0));
    loop {
        let result = read(Run(&history, &schedule));
        let (moments, loads) = &mut *schedule.borrow_mut();
        check(result, moments);
        *loads = 0;
        while moments.pop_if(|moment| *moment == history.0.len() - 1).is_some() {}
        match moments.last_mut() {
            Some(moment) => *moment += 1,
            None => return,
        }
    }
}

fn original(key: [u32; 3]) -> u32 {
    key.into_iter().fold(0, |xor, cell| xor ^ CELLS[cell as usize])
}

fn xor(run: Run, key: [u32; 3]) -> u32 {
    key.into_iter().fold(0, |xor, cell| xor ^ run.cell(cell))
}

fn is_right(key: [u32; 3], value: u32) -> bool {
    let changes: &[u32] = if key == CHANGED { &[0, 0x100, 0x300, 0x700] } else { &[0] };
    changes.contains(&(value ^ original(key)))
}

#[test]
fn a_reader_that_ignores_the_log_does_go_wrong() {
    let mut wrong = 0;
    explore(
        |run| xor(run, BYSTANDERS[0]),
        |value, _| wrong += u32::from(!is_right(BYSTANDERS[0], value)),
    );
    assert!(wrong > 0);
}

#[test]
fn a_quiet_read_is_right_or_is_refused() {
    let (keys, mut answers) = ([CHANGED, BYSTANDERS[0]], 0);
    explore(
        |run| redo::read_quiet(run, |run| keys.map(|key| xor(run, key))),
        |values, moments| {
            let Some(values) = values else { return };
            assert!(is_right(keys[0], values[0]) && is_right(keys[1], values[1]), "{moments:?}");
            answers += 1;
        },
    );
    assert!(answers > 0);
}

#[test]
fn a_patched_read_is_right_and_never_waits_for_a_writer_that_has_stopped() {
    for key in [CHANGED, BYSTANDERS[0], BYSTANDERS[1]] {
        explore(
            |run| redo::read_patched(run, key),
            |value, moments| match value {
                Some(value) => assert!(is_right(key, value), "{key:?} {moments:?}"),
                None => assert!(moments.first() != moments.last(), "{key:?} {moments:?}"),
            },
        );
    }
}
