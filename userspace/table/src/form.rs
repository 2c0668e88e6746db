//! The envelope of every byte form: `xfib`, two bytes for the kind, a version, the fields, and a
//! CRC-32 of all that. Numbers are little-endian. docs/table.md lists the fields.

use alloc::vec::Vec;

use crate::Error;

const MAGIC: [u8; 4] = *b"xfib";
const VERSION: u16 = 1;

// Another layout of the cells, or another digest of any key, needs another version.
const _: () = assert!(xorfib_layout::LAYOUT_VERSION == 1);

#[derive(Clone, Copy)]
pub(crate) struct Form {
    kind: [u8; 2],
    name: &'static str,
}

impl Form {
    pub const PATCH: Self = Self { kind: *b"-p", name: "a patch" };
    pub const VALUES: Self = Self { kind: *b"-v", name: "saved cells" };
    pub const TABLE: Self = Self { kind: *b"-t", name: "a saved table" };

    /// The bytes that follow the fields.
    pub const CHECKSUM: usize = 4;

    pub fn write(self, fields: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
        // Enough for most patches.
        let mut out = Vec::with_capacity(64);
        out.extend(MAGIC);
        out.extend(self.kind);
        out.extend(VERSION.to_le_bytes());
        fields(&mut out);
        out.extend(crc32fast::hash(&out).to_le_bytes());
        out
    }

    pub fn read(self, bytes: &[u8]) -> Result<Fields<'_>, Error> {
        let mut head = Fields(bytes);
        if (head.take()?, head.take()?) != (MAGIC, self.kind) {
            return Err(Error::NotA(self.name));
        }
        let version = u16::from_le_bytes(head.take()?);
        if version != VERSION {
            return Err(Error::Version(version));
        }
        let (fields, &checksum) = head.0.split_last_chunk().ok_or(Error::Damaged)?;
        if crc32fast::hash(&bytes[..bytes.len() - Self::CHECKSUM]) != u32::from_le_bytes(checksum) {
            return Err(Error::Damaged);
        }
        Ok(Fields(fields))
    }
}

/// The bytes that have yet to be read.
pub(crate) struct Fields<'a>(pub &'a [u8]);

impl Fields<'_> {
    pub fn u32(&mut self) -> Result<u32, Error> {
        self.take().map(u32::from_le_bytes)
    }

    pub fn u64(&mut self) -> Result<u64, Error> {
        self.take().map(u64::from_le_bytes)
    }

    fn take<const N: usize>(&mut self) -> Result<[u8; N], Error> {
        let (&field, rest) = self.0.split_first_chunk().ok_or(Error::Damaged)?;
        self.0 = rest;
        Ok(field)
    }
}
