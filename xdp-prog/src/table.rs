//! Lookups: one hash, three cells and an XOR for each key.

use xorfib_abi::redo::{self, Reader};
use xorfib_layout::{Code, Geometry, Hash, Key};

use crate::memory::{Shared, repeat, slot, widen, with_slot};

/// Where the decision finds codes.
pub trait Fib {
    /// The codes of a frame's two keys, or `None` if they could not be read whole.
    fn codes(source: Key, destination: Key) -> Option<[Code; 2]>;
}

/// The keyless table.
pub struct XorTable;

/// A read is tried again only when a patch starts during it, and the agent spends longer on
/// finding a patch than a reader does on reading.
const ATTEMPTS: u32 = 1024;

impl Fib for XorTable {
    #[inline(always)]
    fn codes(source: Key, destination: Key) -> Option<[Code; 2]> {
        // No branch lies between the six loads, so their cache misses overlap.
        let quiet = redo::read_quiet(
            Table(Shared(slot!(Table))),
            #[inline(always)]
            |table| [table.code(source), table.code(destination)],
        );
        match quiet {
            Some([source, destination]) => Some([Code(source), Code(destination)]),
            None => {
                core::hint::cold_path();
                let source = u32::try_from(during_patch(source)).ok()?;
                Some([Code(source), Code(u32::try_from(during_patch(destination)).ok()?)])
            }
        }
    }
}

/// The key's code, or `u64::MAX`: an eBPF function returns one register.
#[inline(never)]
fn during_patch(key: Key) -> u64 {
    let mut code = u64::MAX;
    repeat(ATTEMPTS, |_| {
        let geometry = geometry();
        let hash = geometry.hash(key.0);
        let xor = redo::read_patched(Table(Shared(slot!(Table))), geometry.cells(hash));
        if let Some(xor) = xor {
            code = geometry.decode(hash, xor).into();
        }
        xor.is_none()
    });
    code
}

#[inline(always)]
fn geometry() -> Geometry {
    Geometry { seed: slot!(Seed), segment: slot!(Segment) as u32, bits: slot!(CellBits) as u32 }
}

#[derive(Clone, Copy)]
struct Table(Shared);

impl Table {
    /// [`Geometry::lookup`], with the geometry in the instructions instead of in registers.
    #[inline(always)]
    fn code(self, key: Key) -> u32 {
        let hash = Hash::of(key.0, slot!(Seed));
        let position = |fraction| with_slot!(widen(fraction), "*=", Segment) >> 32;
        let [a, b, c] = hash.fractions();
        let xor = self.at(position(a))
            ^ self.at(with_slot!(position(b), "+=", Segment))
            ^ self.at(with_slot!(position(c), "+=", TwoSegments));
        with_slot!((xor ^ hash.mask()).into(), "&=", CellMask) as u32
    }

    /// Four bytes whatever the width, so that one path serves all three.
    #[inline(always)]
    fn at(self, index: u64) -> u32 {
        self.0.bytes::<{ redo::WORDS * 8 }>(with_slot!(index, "<<=", CellShift))
    }
}

impl Reader for Table {
    #[inline(always)]
    fn word(self, index: usize) -> u64 {
        self.0.get(index)
    }

    #[inline(always)]
    fn cell(self, index: u32) -> u32 {
        // No index is larger; this shows the verifier the bound.
        self.at(u64::from(index).min(slot!(LastCell)))
    }

    #[inline(always)]
    fn after(self, value: u64) -> Self {
        Self(self.0.after(value))
    }

    #[inline(always)]
    fn repeat(count: u32, mut step: impl FnMut(u32)) {
        repeat(count, |index| {
            step(index as u32);
            true
        });
    }
}
