//! The data path's counters, which any thread may add up while ports come and go.

use std::sync::{
    Arc,
    atomic::{
        AtomicU64,
        Ordering::{Acquire, Relaxed, Release},
        fence,
    },
};

use xorfib_datapath::Maps;
use xorfib_layout::PortId;

#[derive(Clone)]
pub struct Counters {
    maps: Arc<Maps>,
    /// A sequence lock, so that the learning thread never waits for a reader. It is odd while a
    /// port's counts move to those of departed ports.
    sequence: Arc<AtomicU64>,
}

impl Counters {
    pub fn new(maps: Arc<Maps>) -> Self {
        Self { maps, sequence: Arc::default() }
    }

    pub fn retire(&self, id: PortId) {
        self.sequence.fetch_add(1, Relaxed);
        // Both of these are partners of the reader's acquires, in reverse order.
        fence(Release);
        self.maps.counters(id).retire();
        self.sequence.fetch_add(1, Release);
    }

    /// What `read` makes of the counters, with no count seen twice or missed.
    pub fn read<T>(&self, read: impl Fn(&Maps) -> T) -> T {
        loop {
            let before = self.sequence.load(Acquire);
            let value = read(&self.maps);
            fence(Acquire);
            if before.is_multiple_of(2) && self.sequence.load(Relaxed) == before {
                return value;
            }
            std::thread::yield_now();
        }
    }
}
