//! How the agent asks the attached tc program where it would send a key.
//!
//! It test-runs the program on a frame of keys, once for each key, and each run replaces one key
//! with its answer. Test runs arrive on the loopback interface, which is never a port.

pub const IFINDEX: u32 = 1;
/// Where the keys start, past the Ethernet header.
pub const START: usize = 16;
/// As many keys as fit in the one page that a test run allows.
pub const MAX_KEYS: usize = 256;
/// The answer for a key that would flood. Any other answer is a port number.
pub const MISS: u64 = u64::MAX;
