//! Where a NIC is.

use std::{fmt, io, path::PathBuf, str::FromStr};

use crate::{bus::Bus, mapped::Mapped, socket::Socket};

/// `unix:PATH` for the simulator, or `PATH[@0xOFFSET]` for a PCI BAR or a UIO device.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Target(Place);

#[derive(Clone, Debug, PartialEq, Eq)]
enum Place {
    Socket(PathBuf),
    Device { path: PathBuf, offset: u32 },
}

impl Target {
    /// Takes the NIC for this process alone, until the bus is dropped.
    pub(crate) fn open(&self) -> io::Result<Box<dyn Bus>> {
        Ok(match &self.0 {
            Place::Socket(path) => Box::new(Socket::connect(path)?.claim()?),
            Place::Device { path, offset } => Box::new(Mapped::open(path, *offset)?),
        })
    }
}

/// The text names no NIC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "not a NIC; write unix:PATH for the simulator, or a device's PATH, with @0xOFFSET (a multiple \
     of 4) if the registers are not at its start"
)]
pub struct ParseTargetError;

impl FromStr for Target {
    type Err = ParseTargetError;

    fn from_str(text: &str) -> Result<Self, ParseTargetError> {
        let place = if let Some(path) = text.strip_prefix("unix:") {
            Place::Socket(path.into())
        } else {
            let (path, offset) = text.rsplit_once("@0x").unwrap_or((text, "0"));
            let offset = u32::from_str_radix(offset, 16).ok().filter(|n| n.is_multiple_of(4));
            Place::Device { path: path.into(), offset: offset.ok_or(ParseTargetError)? }
        };
        let (Place::Socket(path) | Place::Device { path, .. }) = &place;
        if path.as_os_str().is_empty() { Err(ParseTargetError) } else { Ok(Self(place)) }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Place::Socket(path) => write!(f, "unix:{}", path.display()),
            Place::Device { path, offset: 0 } => path.display().fmt(f),
            Place::Device { path, offset } => write!(f, "{}@{offset:#x}", path.display()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn targets_print_as_they_were_written() {
        for text in ["unix:nic.sock", "unix:a@0x1", "/dev/uio0", "0000:01:00.0/resource2@0x100000"]
        {
            assert_eq!(text.parse::<Target>().unwrap().to_string(), text);
        }
    }

    #[test]
    fn empty_paths_and_odd_offsets_are_refused() {
        for text in ["", "unix:", "@0x10", "bar@0x", "bar@0x2", "bar@0xg", "bar@0x100000000"] {
            assert_eq!(text.parse::<Target>(), Err(ParseTargetError), "{text}");
        }
    }
}
