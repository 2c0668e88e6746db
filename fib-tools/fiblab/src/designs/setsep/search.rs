//! The family of hash functions that separate a group, and the brute-force search through it.
//!
//! A function's number has three parts. The page picks a 64-bit hash of the key and the lane one
//! bit of that, so one multiplication tries 64 functions. The last part has a bit for each of
//! eight classes of keys, which inverts their answers; that part is read off and not searched.

use xorfib_layout::Hash;

use crate::designs::Entry;

pub const FUNCTION_BITS: u32 = 24;
/// Marks a group that is in the fallback table. The search leaves out its page.
pub const NO_FUNCTION: u32 = (1 << FUNCTION_BITS) - 1;
const CLASSES: u32 = 8;
const LANES: u32 = u64::BITS;
const PAGES: u32 = (NO_FUNCTION >> CLASSES) / LANES;
/// The search all but never succeeds for more keys than this.
const MOST_KEYS: usize = 32;

#[inline(always)]
fn lanes(hash: u64, page: u32) -> u64 {
    let salted = hash ^ u64::from(page).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let product = u128::from(salted) * u128::from(Hash::MULTIPLIER);
    product as u64 ^ (product >> 64) as u64
}

#[inline(always)]
fn class(hash: u64) -> u32 {
    hash as u32 % CLASSES
}

/// The bit that `function` gives a hashed key.
#[inline(always)]
pub fn apply(function: u32, hash: u64) -> u32 {
    let searched = function >> CLASSES;
    ((lanes(hash, searched / LANES) >> (searched % LANES)) as u32 ^ function >> class(hash)) & 1
}

/// The first function that gives every hashed key the `bit`th bit of its value.
pub fn search(entries: &[Entry], bit: u32) -> Option<u32> {
    // The first key of a class can be put right at the end. The others must agree with it.
    let mut leaders = [None; CLASSES as usize];
    let mut pairs = [(0, 0, 0); MOST_KEYS];
    let mut len = 0;
    for &(hash, value) in entries {
        match &mut leaders[class(hash) as usize] {
            Some((leader, its)) => {
                let differ = u64::from((*its ^ value) >> bit & 1_u32);
                *pairs.get_mut(len)? = (*leader, hash, differ.wrapping_sub(1));
                len += 1;
            }
            vacant => *vacant = Some((hash, value)),
        }
    }
    let searched = (0..PAGES).find_map(|page| {
        let agreeing = pairs[..len].iter().fold(u64::MAX, |agreeing, &(leader, hash, alike)| {
            agreeing & (lanes(leader, page) ^ lanes(hash, page) ^ alike)
        });
        (agreeing != 0).then(|| (page * LANES + agreeing.trailing_zeros()) << CLASSES)
    })?;
    let inversion =
        |&(hash, value): &Entry| (apply(searched, hash) ^ value >> bit & 1) << class(hash);
    Some(searched | leaders.iter().flatten().map(inversion).sum::<u32>())
}
