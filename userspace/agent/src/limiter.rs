//! A bound on connections that may never speak. The oldest gives way, so that clients which hang
//! cannot lock out one that works.

use std::collections::VecDeque;

use tokio::sync::oneshot;

pub struct ConnectionLimiter {
    /// Oldest first. Dropping one revokes its permit.
    permits: VecDeque<oneshot::Sender<()>>,
    limit: usize,
}

impl ConnectionLimiter {
    pub fn new(limit: usize) -> Self {
        Self { permits: VecDeque::new(), limit }
    }

    /// A permit, which counts against the limit until it is dropped.
    pub fn admit(&mut self) -> Permit {
        self.permits.retain(|permit| !permit.is_closed());
        if self.permits.len() == self.limit {
            self.permits.pop_front();
        }
        let (kept, given) = oneshot::channel();
        self.permits.push_back(kept);
        Permit(given)
    }
}

pub struct Permit(oneshot::Receiver<()>);

impl Permit {
    /// Runs `work`, unless a newer connection revokes the permit first.
    pub async fn hold<T>(self, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            done = work => Some(done),
            _ = self.0 => None,
        }
    }
}
