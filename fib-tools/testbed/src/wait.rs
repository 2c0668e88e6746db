//! Waiting for a condition instead of a time.

use std::{
    env, thread,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};

/// How much slower than a real machine this one is: `XORFIB_SLOWNESS`, or 1.
pub fn slowness() -> u32 {
    env::var("XORFIB_SLOWNESS").ok().and_then(|text| text.parse().ok()).unwrap_or(1).max(1)
}

/// How long something that must happen may take.
pub fn patience() -> Duration {
    Duration::from_secs(30) * slowness()
}

/// Asks `ready`, less and less often, until it has a value or [`patience`] runs out.
pub fn wait_for<T>(what: &str, mut ready: impl FnMut() -> Result<Option<T>>) -> Result<T> {
    let start = Instant::now();
    loop {
        let waited = start.elapsed();
        if let Some(value) = ready()? {
            return Ok(value);
        }
        ensure!(waited < patience(), "waited {} s for {what}", waited.as_secs());
        thread::sleep((waited / 4).clamp(Duration::from_millis(1), Duration::from_millis(100)));
    }
}
