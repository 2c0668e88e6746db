//! Sending a frame to each address, and checking where it arrives.

use anyhow::Result;
use xorfib_layout::{Key, Mac};
use xorfib_testbed::{Arrival, Bed, Frame};

use super::plan::{SENDER, tag};

/// Bounds the memory that frames and their copies take.
const FRAMES_AT_ONCE: usize = 4096;

/// How a run of frames fared.
#[derive(Default)]
pub struct Deliveries {
    pub sent: u64,
    /// Frames that came unchanged, once, to exactly the hosts that should get them.
    pub right: u64,
    /// The first that did not, in words.
    pub first_fault: Option<String>,
}

/// Sends a frame from `source` to each key, which comes with the hosts that should get it.
pub fn check(
    bed: &Bed,
    source: Mac,
    mut cases: impl Iterator<Item = (Key, Vec<usize>)>,
) -> Result<Deliveries> {
    let mut deliveries = Deliveries::default();
    loop {
        let batch: Vec<_> = cases.by_ref().take(FRAMES_AT_ONCE).collect();
        if batch.is_empty() {
            return Ok(deliveries);
        }
        let frame = |key: Key| Frame::new(key.mac(), source).tag(tag(key.vlan())).build();
        let frames: Vec<_> = batch.iter().map(|&(key, _)| frame(key)).collect();
        let copies = bed.sweep(SENDER, &frames)?;
        for (((key, hosts), frame), copies) in batch.iter().zip(&frames).zip(&copies) {
            deliveries.sent += 1;
            match fault(frame, hosts, copies) {
                None => deliveries.right += 1,
                Some(fault) => _ = deliveries.first_fault.get_or_insert(format!("{key} {fault}")),
            }
        }
    }
}

fn fault(frame: &[u8], hosts: &[usize], copies: &[Arrival]) -> Option<String> {
    let reached: Vec<_> = copies.iter().map(|copy| copy.host).collect();
    if reached != hosts {
        return Some(format!("reached hosts {reached:?} instead of {hosts:?}"));
    }
    let changed = copies.iter().find(|copy| copy.bytes != frame)?;
    Some(format!("reached host {} with other bytes or in another VLAN", changed.host))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lost_doubled_stray_or_changed_copy_is_a_fault() {
        let copy = |host, byte| Arrival { host, bytes: vec![byte] };
        assert_eq!(fault(&[7], &[2], &[copy(2, 7)]), None);
        for copies in [&[][..], &[copy(2, 7), copy(2, 7)], &[copy(3, 7)], &[copy(2, 8)]] {
            assert!(fault(&[7], &[2], copies).is_some(), "{copies:?}");
        }
    }
}
