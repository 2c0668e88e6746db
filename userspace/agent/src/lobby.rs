//! A bound on connections that may never speak. The oldest gives way, so that clients which hang
//! cannot lock out one that works.

use std::collections::VecDeque;

use tokio::sync::oneshot;

pub struct Lobby {
    seats: VecDeque<oneshot::Sender<()>>,
    limit: usize,
}

impl Lobby {
    pub fn new(limit: usize) -> Self {
        Self { seats: VecDeque::new(), limit }
    }

    /// A seat, which is free again once it is dropped.
    pub fn enter(&mut self) -> Seat {
        self.seats.retain(|seat| !seat.is_closed());
        if self.seats.len() == self.limit {
            self.seats.pop_front();
        }
        let (kept, given) = oneshot::channel();
        self.seats.push_back(kept);
        Seat(given)
    }
}

pub struct Seat(oneshot::Receiver<()>);

impl Seat {
    /// Runs `work`, unless a newcomer takes the seat first.
    pub async fn hold<T>(self, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            done = work => Some(done),
            _ = self.0 => None,
        }
    }
}
