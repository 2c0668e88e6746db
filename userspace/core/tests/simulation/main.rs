//! The real core on a virtual clock, with a kernel, a disk and a bridge in memory, beside plain
//! models of what it should do. Every run follows from its seed, which a failing test prints.
//!
//! The promises that are checked, by the numbers that failures give them:
//!
//! 1. An unknown address floods, but for false hits at the rate that `status` shows.
//! 2. A deleted address floods, and is learned again.
//! 3. A key that is not being changed always gets its own port, even if the agent is killed
//!    between two writes.
//! 4. An entry never expires early, and is gone by 1.25 times the ageing time and a second.
//! 5. Growth and restarts lose no known-unicast frame, and nothing that was acknowledged.

mod bridge;
mod kernel;
mod machine;
mod own;
mod weather;

use xorfib_layout::{Key, Mac};

fn key(index: usize) -> Key {
    Key::new(Mac::from_u64(0x0200_0000_0000 + index as u64), None)
}
