//! Fills in an object's [`Slot`]s before aya loads it.

use std::os::fd::{AsFd, AsRawFd};

use anyhow::{Context, Result, bail};
use aya::maps::MapData;
use aya_obj::generated::{BPF_PSEUDO_MAP_FD, BPF_PSEUDO_MAP_VALUE};
use object::{Object, ObjectSection, SectionKind};
use xorfib_abi::Slot;

/// `BPF_LD | BPF_IMM | BPF_DW`, the instruction that takes two places (RFC 9669, 5.4).
const LOAD_IMMEDIATE: u8 = 0x18;
/// `BPF_ALU64 | BPF_K`, under a mask that leaves out the operation.
const ARITHMETIC: u8 = 0x07;
const CLASS_AND_SOURCE: u8 = 0x0f;
const STALE: &str = "the eBPF object is of another version; run xdp-prog/build";

#[derive(Clone, Copy)]
pub enum Value<'a> {
    Number(u64),
    /// The map itself, for a helper.
    Map(&'a MapData),
    /// The address of the map's only element.
    Address(&'a MapData),
}

/// A copy of `object` with every marker replaced.
pub fn fill(object: &[u8], values: &[(Slot, Value)]) -> Result<Vec<u8>> {
    // The ELF parser needs aligned bytes, which `include_bytes!` does not promise.
    let mut filled = object.to_vec();
    let code: Vec<_> = object::File::parse(&*filled)?
        .sections()
        .filter(|section| section.kind() == SectionKind::Text)
        .filter_map(|section| section.file_range())
        .collect();
    let find = |number: u32| {
        let found = values.iter().find(|(slot, _)| *slot as u32 == number);
        found.map(|&(_, value)| value).context(STALE)
    };
    for (start, len) in code {
        let (instructions, _) = filled[start as usize..][..len as usize].as_chunks_mut::<8>();
        let mut instructions = instructions.iter_mut();
        while let Some(low) = instructions.next() {
            if low[0] & CLASS_AND_SOURCE == ARITHMETIC && immediate(low) & !0xff == Slot::MAGIC {
                let Value::Number(number) = find(immediate(low) & 0xff)? else { bail!(STALE) };
                low[4..].copy_from_slice(&(number as u32).to_le_bytes());
            }
            if low[0] != LOAD_IMMEDIATE {
                continue;
            }
            let high = instructions.next().context("the eBPF object ends in an instruction")?;
            if immediate(high) != Slot::MAGIC {
                continue;
            }
            let fd = |map: &MapData| map.fd().as_fd().as_raw_fd() as u64;
            let (source, value) = match find(immediate(low))? {
                Value::Number(number) => (0, number),
                Value::Map(map) => (BPF_PSEUDO_MAP_FD, fd(map)),
                Value::Address(map) => (BPF_PSEUDO_MAP_VALUE, fd(map)),
            };
            low[1] |= (source as u8) << 4;
            low[4..].copy_from_slice(&(value as u32).to_le_bytes());
            high[4..].copy_from_slice(&((value >> 32) as u32).to_le_bytes());
        }
    }
    Ok(filled)
}

fn immediate(instruction: &[u8; 8]) -> u32 {
    (u64::from_le_bytes(*instruction) >> 32) as u32
}
