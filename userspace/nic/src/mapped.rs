//! The transport to a card: a memory-mapped PCI BAR or UIO device.

#![allow(unsafe_code, reason = "device registers need volatile accesses")]

use std::{
    fs::{File, TryLockError},
    io,
    path::Path,
};

use memmap2::{MmapOptions, MmapRaw};

use crate::{
    bus::{Access, Bus},
    registers::{Register, WINDOW},
};

/// The NIC's registers, mapped.
pub struct Mapped {
    map: MmapRaw,
    offset: usize,
    /// Holds the lock that keeps a second agent out.
    _file: File,
}

impl Mapped {
    /// Maps the registers that start `offset` bytes into `path`.
    pub fn open(path: &Path, offset: u32) -> io::Result<Self> {
        let file = File::options().read(true).write(true).open(path)?;
        file.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => io::ErrorKind::ResourceBusy.into(),
            TryLockError::Error(error) => error,
        })?;
        let offset = offset as usize;
        let end = offset + WINDOW;
        // An access past a file's end raises SIGBUS. A device has no length, and refuses the mmap.
        let metadata = file.metadata()?;
        if metadata.is_file() && metadata.len() < end as u64 {
            let length = metadata.len();
            return Err(io::Error::other(format!("it has {length} bytes, and needs {end}")));
        }
        // From the start, because UIO takes an offset for the number of another region.
        let map = MmapOptions::new().len(end).map_raw(&file)?;
        Ok(Self { map, offset, _file: file })
    }

    fn pointer(&self, register: Register) -> *mut u32 {
        let pointer = self.map.as_mut_ptr().wrapping_add(self.offset + register as usize);
        pointer.cast()
    }
}

impl Bus for Mapped {
    // Linux maps BARs and UIO regions uncached (Device-nGnRnE on arm64), so volatile accesses
    // reach the card in program order, and PCIe lets no read pass a write.
    fn run(&mut self, accesses: &[Access]) -> io::Result<Vec<u32>> {
        let mut values = Vec::new();
        for &access in accesses {
            match access {
                Access::Read(register) => {
                    // SAFETY: every register lies within the mapped window, and both its offset
                    // and a target's are multiples of four. No reference to the mapping exists.
                    values.push(u32::from_le(unsafe { self.pointer(register).read_volatile() }));
                }
                // SAFETY: as for a read; the mapping is writable.
                Access::Write(register, value) => unsafe {
                    self.pointer(register).write_volatile(value.to_le());
                },
            }
        }
        Ok(values)
    }
}
