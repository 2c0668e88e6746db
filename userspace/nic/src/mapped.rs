//! The transport to a card: a memory-mapped PCI BAR, UIO map or driver's device.

#![allow(unsafe_code, reason = "device registers need volatile accesses")]

use std::{
    fs::{self, File, TryLockError},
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
    /// Maps the registers that start `offset` bytes into `path`, or into that UIO device's `map`.
    pub fn open(path: &Path, map: u8, offset: u64) -> io::Result<Self> {
        let file = File::options().read(true).write(true).open(path)?;
        file.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => io::ErrorKind::ResourceBusy.into(),
            TryLockError::Error(error) => error,
        })?;
        // Devices take mmap's offset for the name of a region, so each is mapped from its start.
        // UIO's map N is at N pages (uio_find_mem_index()), and Corundum's region N at N << 40.
        // SAFETY: sysconf takes no pointer, and every Linux has a page size.
        let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as u64;
        let region = (offset & !u64::from(u32::MAX)) + u64::from(map) * page;
        let offset = offset as u32 as usize;
        let length = offset.saturating_add(WINDOW);
        // An access past a file's end raises SIGBUS. A device has no length, and refuses the mmap.
        let (metadata, end) = (file.metadata()?, region.saturating_add(length as u64));
        if metadata.is_file() && metadata.len() < end {
            let length = metadata.len();
            return Err(io::Error::other(format!("it has {length} bytes, and needs {end}")));
        }
        let map = MmapOptions::new().offset(region).len(length).map_raw(&file);
        Ok(Self { map: map.map_err(|error| explain(path, &error))?, offset, _file: file })
    }

    fn pointer(&self, register: Register) -> *mut u32 {
        let pointer = self.map.as_mut_ptr().wrapping_add(self.offset + register as usize);
        pointer.cast()
    }
}

/// The kernel refuses a mapping with a bare error number: see pci_mmap_resource().
fn explain(path: &Path, error: &io::Error) -> io::Error {
    let driver = fs::read_link(path.with_file_name("driver")).ok();
    let remedy = match (error.raw_os_error(), driver.as_deref().and_then(Path::file_name)) {
        (Some(libc::EINVAL), Some(driver)) => format!(
            "the driver {} owns the card, and CONFIG_IO_STRICT_DEVMEM keeps others out of its \
             BARs; give --fpga that driver's own device (Corundum's is /dev/mqnic0@0x10000000000), \
             or boot with iomem=relaxed",
            driver.display()
        ),
        (Some(libc::EINVAL), None) => {
            "it has no such region, or that is too short; check the :mapN and the @0xOFFSET".into()
        }
        (Some(libc::EPERM), _) => {
            "a kernel in lockdown, as under Secure Boot, maps no BAR; give --fpga a driver's own \
             device, or a UIO device"
                .into()
        }
        _ => "name a PCI BAR's resource file, a UIO device or a driver's device".into(),
    };
    io::Error::other(format!("it cannot be mapped ({error}): {remedy}"))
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
