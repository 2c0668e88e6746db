//! What the benchmark object and `fiblab` agree on.

use xorfib_layout::{Key, Mac};

/// The benchmark's `index`th key.
#[inline(always)]
pub const fn key(index: u32) -> Key {
    Key::new(Mac::from_u64(0x0a00_0000_0000 | index as u64), None)
}

/// The hosts of `fiblab loop`. Host N has the keys whose index is N modulo this, and exchanges
/// frames with host N ^ 1.
pub const HOSTS: u32 = 4;
/// The EtherType of frames that circulate. After it, a `u32` says how many more times a host may
/// send the frame back.
pub const ETHER_TYPE: u16 = 0x88b6;
/// The frames that circulate between two hosts: as many as a driver takes in one poll.
pub const FRAMES: u32 = 64;

/// The places in a host's array. The last three count the frames that reached it.
#[derive(Clone, Copy)]
pub enum Word {
    Orders,
    /// The `CLOCK_MONOTONIC` nanosecond after which frames retire, whatever the orders. They can
    /// keep a CPU from the process that would stop them.
    Deadline,
    /// Sent back.
    Returned,
    /// Dropped because their run was over.
    Retired,
    /// Another host's, or wrongly tagged.
    Misdelivered,
}

/// What a host is to expect and to send. It is one word, so that it changes between two frames.
#[derive(Clone, Copy)]
pub struct Orders(pub u64);

impl Orders {
    const RUNNING: u64 = 1 << 48;

    /// Each host has `keys` keys. `vid` is the tag of this one's frames, or zero for none.
    pub const fn new(host: u32, keys: u32, vid: u16) -> Self {
        Self((host as u64) << 44 | (vid as u64) << 32 | keys as u64)
    }

    /// With frames sent back instead of retired.
    pub const fn running(self) -> Self {
        Self(self.0 | Self::RUNNING)
    }

    /// With keys picked by Zipf's law. The top byte says how often their number can be halved.
    pub const fn zipf(self) -> Self {
        Self(self.0 | ((self.0 as u32).ilog2() as u64 + 2) << 56)
    }

    #[inline(always)]
    pub const fn is_running(self) -> bool {
        self.0 & Self::RUNNING != 0
    }

    #[inline(always)]
    pub const fn host(self) -> u32 {
        (self.0 >> 44) as u32 % HOSTS
    }

    #[inline(always)]
    pub const fn vid(self) -> u16 {
        (self.0 >> 32) as u16 & 0xfff
    }

    /// The index of one of `host`'s keys, chosen by the upper bits of `random`.
    ///
    /// Zipf's law with exponent 1 gives each halving of the ranks an equal share. So does this,
    /// but it is uniform within each halving, as eBPF has no logarithm.
    #[inline(always)]
    pub const fn pick(self, host: u32, random: u64) -> u32 {
        let (keys, halvings, fraction) = (self.0 & 0xffff_ffff, self.0 >> 56, random >> 32);
        let rank = if halvings == 0 {
            (fraction * keys) >> 32
        } else {
            ((fraction | 1 << 31) * keys) >> (32 + (((random >> 16 & 0xffff) * halvings) >> 16))
        };
        rank as u32 * HOSTS + host
    }
}

#[cfg(test)]
mod tests {
    use xorfib_layout::Hash;

    use super::*;

    /// The share of picks that each tenfold of the ranks gets: 0 to 9, 10 to 99, and so on.
    fn shares(orders: Orders) -> [f64; 5] {
        let mut shares = [0.0; 5];
        for draw in 0..100_000 {
            let index = orders.pick(3, Hash::of(draw, 1).0);
            assert_eq!(index % HOSTS, 3);
            shares[(index / HOSTS).max(1).ilog10() as usize] += 1e-5;
        }
        shares
    }

    #[test]
    fn picks_are_uniform_or_follow_zipfs_law() {
        let orders = Orders::new(0, 100_000, 0);
        assert!((shares(orders)[4] - 0.9).abs() < 0.01);
        // With H the harmonic numbers, H(10) / H(100,000) is 0.24, and ln 10 / H(100,000) is 0.19.
        for (share, law) in shares(orders.zipf()).into_iter().zip([0.24, 0.19, 0.19, 0.19, 0.19]) {
            assert!((share - law).abs() < 0.02, "{share} for {law}");
        }
    }
}
