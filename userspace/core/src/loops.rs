//! Suspecting a loop, from addresses that flap between two ports.

use std::{cmp::Reverse, collections::BTreeMap};

use tracing::warn;
use xorfib_layout::{Key, PortId};
use xorfib_switch::Millis;

use crate::ports::Ports;

/// A guest that migrates flaps once or twice. A loop does so hundreds of times a second.
const SUSPICIOUS_FLAPS: u64 = 8;
/// Flaps are forgotten after a pause of this length. The log names an address once in this time.
const QUIET: Millis = 10_000;
/// How many pairs of ports, and how many addresses, are kept in mind.
const MAX_TRACKED: usize = 64;

#[derive(Default)]
pub struct Loops {
    /// The flaps between each two ports, and when the last was.
    flaps: BTreeMap<[PortId; 2], (u64, Millis)>,
    /// The addresses that the log has lately named, and when.
    named: BTreeMap<u64, Millis>,
}

impl Loops {
    /// `key` has moved again, only a moment after its last move.
    pub fn flap(&mut self, key: Key, from: PortId, to: PortId, ports: &Ports, now: Millis) {
        let pair = [from.min(to), from.max(to)];
        if self.flaps.len() == MAX_TRACKED && !self.flaps.contains_key(&pair) {
            let rarest = self.flaps.iter().min_by_key(|(_, flaps)| **flaps).map(|(&pair, _)| pair);
            self.flaps.retain(|&pair, _| Some(pair) != rarest);
        }
        let (count, last) = self.flaps.entry(pair).or_default();
        (*count, *last) = (*count + 1, now);

        // One address must not use up the log's rate limit, and so hide another.
        if self.named.get(&key.0).is_none_or(|&named| now >= named + QUIET) {
            if self.named.len() == MAX_TRACKED {
                self.named.clear();
            }
            self.named.insert(key.0, now);
            let (from, to) = (ports.name(from), ports.name(to));
            warn!(address = %key, from, to, "an address flaps between two ports; is there a loop?");
        }
    }

    pub fn expire(&mut self, now: Millis) {
        self.flaps.retain(|_, (_, last)| now < *last + QUIET);
    }

    /// The pairs of ports that seem to be joined. An address also flaps between a loop and its true
    /// port, but less often, so each port is named only with its most frequent partner.
    pub fn suspects(&self, ports: &Ports) -> Vec<[PortId; 2]> {
        let mut pairs: Vec<_> =
            (self.flaps.iter()).filter(|(_, (count, _))| *count >= SUSPICIOUS_FLAPS).collect();
        pairs.sort_by_key(|(_, (count, _))| Reverse(count));
        let mut suspects: Vec<[PortId; 2]> = Vec::new();
        for (&pair, _) in pairs {
            if !pair.iter().any(|id| suspects.as_flattened().contains(id)) {
                suspects.push(pair);
            }
        }
        suspects.retain(|pair| pair.iter().all(|&id| ports.get(id).is_some()));
        suspects
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ports() -> Ports {
        let mut ports = Ports::default();
        (0..200).for_each(|number| _ = ports.entry(PortId(number)));
        ports
    }

    fn flap(loops: &mut Loops, [a, b]: [u16; 2], times: u64, now: Millis) {
        let ports = ports();
        (0..times).for_each(|_| loops.flap(Key(2), PortId(a), PortId(b), &ports, now));
    }

    #[test]
    fn the_loops_ports_are_named_and_not_the_senders_until_it_has_ended() {
        let mut loops = Loops::default();
        flap(&mut loops, [0, 1], 20, 0);
        flap(&mut loops, [1, 2], 15, 0);
        flap(&mut loops, [2, 1], 15, 0);
        loops.expire(QUIET - 1);
        assert_eq!(loops.suspects(&ports()), [[PortId(1), PortId(2)]]);
        loops.expire(QUIET);
        assert!(loops.suspects(&ports()).is_empty());
    }

    #[test]
    fn a_guest_that_migrates_now_and_then_is_no_loop() {
        let mut loops = Loops::default();
        for now in (0..20).map(|turn| turn * QUIET) {
            loops.expire(now);
            flap(&mut loops, [0, 1], 3, now);
            assert!(loops.suspects(&ports()).is_empty());
        }
    }

    #[test]
    fn flaps_all_over_the_switch_take_bounded_memory_and_hide_no_loop() {
        let mut loops = Loops::default();
        flap(&mut loops, [0, 1], 50, 0);
        (2..200).for_each(|number| flap(&mut loops, [1, number], 1, 0));
        assert_eq!(loops.flaps.len(), MAX_TRACKED);
        assert_eq!(loops.suspects(&ports()), [[PortId(0), PortId(1)]]);
    }
}
