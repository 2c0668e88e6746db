//! Where a NIC is.

use std::{fmt, io, path::PathBuf, str::FromStr};

use crate::{bus::Bus, mapped::Mapped, socket::Socket};

/// `unix:PATH` for the simulator, or `PATH[:mapN][@0xOFFSET]` for a PCI BAR, a UIO device or a
/// driver's device.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Target(Place);

#[derive(Clone, Debug, PartialEq, Eq)]
enum Place {
    Socket(PathBuf),
    Device { path: PathBuf, map: u8, offset: u64 },
}

impl Target {
    /// Takes the NIC for this process alone, until the bus is dropped.
    pub(crate) fn open(&self) -> io::Result<Box<dyn Bus>> {
        Ok(match &self.0 {
            Place::Socket(path) => Box::new(Socket::connect(path)?.claim()?),
            Place::Device { path, map, offset } => Box::new(Mapped::open(path, *map, *offset)?),
        })
    }
}

/// The text names no NIC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "not a NIC; write unix:PATH for the simulator, or a device's PATH, with :mapN for a UIO \
     device's map N, and @0xOFFSET (a multiple of 4) if the registers are not at its start"
)]
pub struct ParseTargetError;

impl FromStr for Target {
    type Err = ParseTargetError;

    fn from_str(text: &str) -> Result<Self, ParseTargetError> {
        let place = if let Some(path) = text.strip_prefix("unix:") {
            Place::Socket(path.into())
        } else {
            let (path, offset) = text.rsplit_once("@0x").unwrap_or((text, "0"));
            let offset = u64::from_str_radix(offset, 16).ok();
            let offset = offset.filter(|&n| n.is_multiple_of(4) && i64::try_from(n).is_ok());
            let (path, map) = path.rsplit_once(":map").unwrap_or((path, "0"));
            let (map, offset) = map.parse().ok().zip(offset).ok_or(ParseTargetError)?;
            Place::Device { path: path.into(), map, offset }
        };
        let (Place::Socket(path) | Place::Device { path, .. }) = &place;
        if path.as_os_str().is_empty() { Err(ParseTargetError) } else { Ok(Self(place)) }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Place::Socket(path) => write!(f, "unix:{}", path.display()),
            Place::Device { path, map, offset } => {
                path.display().fmt(f)?;
                if *map != 0 {
                    write!(f, ":map{map}")?;
                }
                if *offset == 0 { Ok(()) } else { write!(f, "@{offset:#x}") }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn targets_print_as_they_were_written() {
        for text in [
            "unix:nic.sock",
            "unix:a@0x1",
            "/dev/uio0",
            "0000:01:00.0/resource2@0x100000",
            "/dev/uio0:map1@0x100",
            "/dev/mqnic0@0x10000000000",
        ] {
            assert_eq!(text.parse::<Target>().unwrap().to_string(), text);
        }
    }

    #[test]
    fn empty_paths_and_odd_offsets_are_refused() {
        for text in [
            "",
            "unix:",
            "@0x10",
            "bar@0x",
            "bar@0x2",
            "bar@0xg",
            "bar@0x8000000000000000",
            ":map1",
            "uio:map",
            "uio:map256",
        ] {
            assert_eq!(text.parse::<Target>(), Err(ParseTargetError), "{text}");
        }
    }
}
