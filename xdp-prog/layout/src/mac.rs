//! Ethernet addresses, and the ways that people write them.

use core::{error::Error, fmt, str::FromStr};

/// A 48-bit Ethernet address.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Mac(u64);

impl Mac {
    /// `ff:ff:ff:ff:ff:ff`.
    pub const BROADCAST: Self = Self(0xffff_ffff_ffff);

    /// The address in the low 48 bits of `number`, first octet highest.
    #[inline(always)]
    pub const fn from_u64(number: u64) -> Self {
        Self(number & Self::BROADCAST.0)
    }

    /// The address as a number, first octet highest.
    #[inline(always)]
    pub const fn to_u64(self) -> u64 {
        self.0
    }

    /// The address with these octets, in wire order.
    pub const fn from_octets([a, b, c, d, e, f]: [u8; 6]) -> Self {
        Self(u64::from_be_bytes([0, 0, a, b, c, d, e, f]))
    }

    /// The octets, in wire order.
    pub const fn octets(self) -> [u8; 6] {
        let [_, _, octets @ ..] = self.0.to_be_bytes();
        octets
    }

    /// Whether it names a group. Broadcast does.
    #[inline(always)]
    pub const fn is_multicast(self) -> bool {
        self.0 & 1 << 40 != 0
    }

    /// Whether a host can have it: neither a group nor all zeros.
    #[inline(always)]
    pub const fn is_host(self) -> bool {
        !self.is_multicast() && self.0 != 0
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const DIGITS: &[u8; 16] = b"0123456789abcdef";
        // By hand, because tables of millions are printed.
        let mut text = [b':'; 17];
        for (pair, octet) in text.chunks_mut(3).zip(self.octets()) {
            pair[0] = DIGITS[usize::from(octet >> 4)];
            pair[1] = DIGITS[usize::from(octet & 15)];
        }
        f.pad(core::str::from_utf8(&text).map_err(|_| fmt::Error)?)
    }
}

impl fmt::Debug for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// The text is not a MAC address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ParseMacError;

impl fmt::Display for ParseMacError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("not a MAC address; write six hexadecimal octets, as in 02:aa:00:00:00:08")
    }
}

impl Error for ParseMacError {}

impl FromStr for Mac {
    type Err = ParseMacError;

    /// Reads one, two, three or six equal groups with one kind of separator: `:`, `-` or `.`.
    /// Only six groups between colons or dashes may drop leading zeros.
    fn from_str(text: &str) -> Result<Self, ParseMacError> {
        let text = text.as_bytes();
        let separator = text.iter().copied().find(|byte| !byte.is_ascii_hexdigit());
        let is_separator = |byte: &u8| Some(*byte) == separator;
        let groups = text.iter().filter(|byte| is_separator(byte)).count() + 1;
        let (shortest, width) = match (separator, groups) {
            (None, _) => (12, 12),
            (Some(b':' | b'-'), 6) => (1, 2),
            (Some(b':' | b'-' | b'.'), 2 | 3 | 6) => (12 / groups, 12 / groups),
            _ => return Err(ParseMacError),
        };
        let mut number = 0;
        for group in text.split(is_separator) {
            if !(shortest..=width).contains(&group.len()) {
                return Err(ParseMacError);
            }
            number <<= 4 * (width - group.len());
            for &byte in group {
                let digit = char::from(byte).to_digit(16).ok_or(ParseMacError)?;
                number = number << 4 | u64::from(digit);
            }
        }
        Ok(Self(number))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_spelling_is_read() {
        for text in [
            "02:aa:00:00:00:08",
            "2:AA:0:0:0:8",
            "02-AA-00-00-00-08",
            "02aa.0000.0008",
            "02aa-0000-0008",
            "02aa00-000008",
            "02aa00000008",
        ] {
            assert_eq!(text.parse::<Mac>().unwrap().to_string(), "02:aa:00:00:00:08");
        }
    }

    #[test]
    fn near_misses_are_refused() {
        for text in [
            "",
            "02:aa:00:00:00",
            "02:aa:00:00:00:08:09",
            "02:aa:00:00:00:",
            "02:aa-00:00:00:08",
            "002:aa:00:00:00:08",
            "+2:aa:00:00:00:08",
            "2aa.0.8",
            "1.3.6.1.2.1",
            "2aa00000008",
            "02aa0000000g",
            "02aa0000000é",
        ] {
            assert_eq!(text.parse::<Mac>(), Err(ParseMacError), "{text}");
        }
    }
}
