//! Telling when all that was in one of the kernel's queues has been read, even if it never empties.

/// More than the ring of reports holds, or the socket of a bridge's events.
const QUEUE: u64 = 1 << 17;

#[derive(Default)]
pub struct Intake {
    /// The items read so far, and a whole queue for each time that it was found empty.
    position: u64,
}

impl Intake {
    pub fn advance(&mut self, items: usize, drained: bool) {
        self.position += if drained { QUEUE } else { items as u64 };
    }

    /// Stands for all that is in the queue now.
    pub fn mark(&self) -> u64 {
        self.position + QUEUE
    }

    pub fn has_passed(&self, mark: u64) -> bool {
        self.position >= mark
    }
}
