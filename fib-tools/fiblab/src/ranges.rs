//! The ranges of the numbers that several commands take.

use clap::builder::RangedU64ValueParser;

/// The most keys in one comparison: as many as the switch learns.
pub const MAX_KEYS: usize = 1 << 24;

/// Parses a number from 1 to `most`.
pub fn count(most: usize) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=most as u64)
}

pub fn cells_per_key(text: &str) -> Result<f64, &'static str> {
    let ratio = text.parse().ok().filter(|ratio| (1.0..=16.0).contains(ratio));
    ratio.ok_or("expected a number from 1 to 16")
}
