//! A table in the kernel, and the programs that were loaded for it.

use std::sync::{
    LazyLock, Mutex, PoisonError,
    atomic::{
        AtomicU8, AtomicU16, AtomicU32,
        Ordering::{Relaxed, Release},
    },
};

use anyhow::{Context, Result, ensure};
use aya::{
    Ebpf, EbpfLoader, VerifierLogLevel,
    programs::{Program, ProgramError, SchedClassifier, TestRun, TestRunOptions, Xdp},
};
use xorfib_abi::{Slot, query, redo};
use xorfib_layout::{Geometry, Key, PortId};

use crate::{
    Maps, Programs,
    array::SharedArray,
    slots::{self, Value},
};

const OBJECT: &[u8] = include_bytes!("../../../xdp-prog/obj/xorfib.o");
const XDP: &str = "xorfib_xdp";
pub(crate) const TC: &str = "xorfib_tc";

/// Making a loader parses the kernel's BTF, which is slow, and of which the programs use nothing.
static LOADER: LazyLock<Mutex<EbpfLoader>> = LazyLock::new(|| {
    let mut loader = EbpfLoader::new();
    loader.btf(None).verifier_log_level(VerifierLogLevel::STATS);
    Mutex::new(loader)
});

/// The verifier allows offsets below 2^29 (`BPF_MAX_VAR_OFF`).
pub const MAX_TABLE_BYTES: usize = 500 << 20;

/// The programs' trace lines. `flush` hands them to the `log` crate.
pub type Trace = aya_log::EbpfLogger<&'static dyn log::Log>;

pub struct Table {
    cells: Cells,
    sequence: u64,
    object: Ebpf,
    programs: Programs,
}

impl Table {
    /// Copies the packed `cells` into a new map and loads both programs for it.
    pub fn load(maps: &Maps, geometry: Geometry, cells: &[u8]) -> Result<Self> {
        ensure!(matches!(geometry.bits, 8 | 16 | 32), "cells must have 8, 16 or 32 bits");
        ensure!(cells.len() == geometry.byte_len(), "the cells do not match their geometry");
        ensure!(
            cells.len() <= MAX_TABLE_BYTES,
            "a table of {} bytes is over the limit of {MAX_TABLE_BYTES}",
            cells.len()
        );
        // One spare word, as the programs read four bytes at the last cell whatever its width.
        let array = SharedArray::new("xorfib_table", redo::WORDS + cells.len() / 8 + 1)?;
        for (word, bytes) in array.words()[redo::WORDS..].iter().zip(cells.as_chunks().0) {
            word.store(u64::from_le_bytes(*bytes), Relaxed);
        }
        let cells = Cells { array, geometry };

        let log_bytes = if maps.mode().trace { 1 << 20 } else { rustix::param::page_size() };
        let mut object = LOADER
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .map_max_entries("AYA_LOGS", log_bytes as u32)
            .load(&cells.fill(maps, OBJECT)?)
            .context("cannot load the eBPF object")?;
        let xdp = <&mut Xdp>::try_from(program(&mut object, XDP)?)?;
        verify(|| xdp.load())?;
        let tc = <&mut SchedClassifier>::try_from(program(&mut object, TC)?)?;
        verify(|| tc.load())?;
        let (xdp, tc) = (loaded(&object, XDP)?.try_into()?, loaded(&object, TC)?.try_into()?);
        let programs = Programs::new(xdp, tc, cells.array.data())?;
        Ok(Self { cells, sequence: 0, object, programs })
    }

    pub fn programs(&self) -> Programs {
        self.programs.clone()
    }

    /// The value of the cell at `index`, which must be within the geometry.
    #[inline]
    pub fn cell(&self, index: u32) -> u32 {
        let (array, start, index) = (&self.cells.array, redo::WORDS * 8, index as usize);
        match self.cells.geometry.bits {
            8 => array.view::<AtomicU8>()[start + index].load(Relaxed).into(),
            16 => array.view::<AtomicU16>()[start / 2 + index].load(Relaxed).into(),
            _ => array.view::<AtomicU32>()[start / 4 + index].load(Relaxed),
        }
    }

    /// A copy of the packed cells, as [`Self::load`] takes them.
    pub fn to_bytes(&self) -> Vec<u8> {
        let words = &self.cells.array.words()[redo::WORDS..][..self.geometry().byte_len() / 8];
        words.iter().flat_map(|word| word.load(Relaxed).to_le_bytes()).collect()
    }

    pub fn geometry(&self) -> Geometry {
        self.cells.geometry
    }

    /// Applies `(cell, value)` writes so that no frame sees only some of them.
    pub fn patch(&mut self, writes: &[(u32, u32)]) {
        redo::publish(&mut self.cells, &mut self.sequence, writes);
    }

    /// The log and cells themselves, for a writer that is to stop halfway.
    pub fn memory(&mut self) -> &mut impl redo::Writer {
        &mut self.cells
    }

    /// Where the tc program, the very one that ports run, would send each key.
    pub fn ask(&self, keys: &[Key]) -> Result<Vec<Option<PortId>>> {
        let program = self.tc()?;
        let mut answers = Vec::with_capacity(keys.len());
        for keys in keys.chunks(query::MAX_KEYS) {
            let mut frame = vec![0; query::START];
            frame.extend(keys.iter().flat_map(|key| key.0.to_ne_bytes()));
            let mut reply = vec![0; frame.len()];
            let options = TestRunOptions {
                data_in: Some(&frame),
                data_out: Some(&mut reply),
                repeat: keys.len() as u32,
                ..TestRunOptions::new()
            };
            program.test_run(options).context("cannot run the loaded program")?;
            let words = reply[query::START..].as_chunks().0.iter();
            answers.extend(
                words.map(|word| u16::try_from(u64::from_ne_bytes(*word)).ok().map(PortId)),
            );
        }
        Ok(answers)
    }

    /// What the kernel charges for the table's map.
    pub fn bytes(&self) -> Result<u64> {
        crate::map_bytes(self.cells.array.data().fd())
    }

    /// The trace of these programs. It can be taken once.
    pub fn trace(&mut self) -> Result<Trace> {
        Ok(Trace::init(&mut self.object)?)
    }

    /// Another object built from the same sources, tied to this table and `maps`.
    pub fn fill(&self, maps: &Maps, object: &[u8]) -> Result<Vec<u8>> {
        self.cells.fill(maps, object)
    }

    pub fn xdp(&self) -> Result<&Xdp> {
        Ok(loaded(&self.object, XDP)?.try_into()?)
    }

    pub fn tc(&self) -> Result<&SchedClassifier> {
        Ok(loaded(&self.object, TC)?.try_into()?)
    }
}

/// Any signal, a stop included, makes the verifier give up: `do_check()` in kernel/bpf/verifier.c.
fn verify(mut load: impl FnMut() -> Result<(), ProgramError>) -> Result<()> {
    loop {
        match load() {
            Err(ProgramError::LoadError { io_error, .. })
                if io_error.raw_os_error() == Some(libc::EAGAIN) => {}
            outcome => {
                return outcome.context(
                    "the kernel refused the eBPF program; xorfib needs Linux 6.1 or later",
                );
            }
        }
    }
}

fn loaded<'a>(object: &'a Ebpf, name: &str) -> Result<&'a Program> {
    object.program(name).with_context(|| format!("the eBPF object has no {name}"))
}

fn program<'a>(object: &'a mut Ebpf, name: &str) -> Result<&'a mut Program> {
    object.program_mut(name).with_context(|| format!("the eBPF object has no {name}"))
}

struct Cells {
    array: SharedArray,
    geometry: Geometry,
}

impl Cells {
    fn fill(&self, maps: &Maps, object: &[u8]) -> Result<Vec<u8>> {
        let Geometry { seed, segment, bits } = self.geometry;
        let own = [
            (Slot::Seed, Value::Number(seed)),
            (Slot::Segment, Value::Number(segment.into())),
            (Slot::CellBits, Value::Number(bits.into())),
            (Slot::TwoSegments, Value::Number(2 * u64::from(segment))),
            (Slot::LastCell, Value::Number(self.geometry.cell_count() as u64 - 1)),
            (Slot::CellMask, Value::Number(self.geometry.max_value().into())),
            (Slot::CellShift, Value::Number((bits / 8).ilog2().into())),
            (Slot::Table, Value::Address(self.array.data())),
        ];
        slots::fill(object, &[&own[..], &maps.slots()].concat())
    }
}

/// Each store's partner is the programs' reader: see [`redo`].
impl redo::Writer for Cells {
    fn set_word(&mut self, index: usize, value: u64) {
        self.array.words()[index].store(value, Release);
    }

    fn set_cell(&mut self, index: u32, value: u32) {
        let (array, start) = (&self.array, redo::WORDS * 8);
        let index = index as usize;
        match self.geometry.bits {
            8 => array.view::<AtomicU8>()[start + index].store(value as u8, Release),
            16 => array.view::<AtomicU16>()[start / 2 + index].store(value as u16, Release),
            _ => array.view::<AtomicU32>()[start / 4 + index].store(value, Release),
        }
    }
}
