//! Keys as bytes, for saved tables.

use alloc::{boxed::Box, string::String, vec::Vec};
use core::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use xorfib_layout::{Key, Mac, Vlan};

/// A key that [`Table::to_bytes`](crate::Table::to_bytes) can save. Every owned
/// [`TableKey`](crate::TableKey) of this crate is one.
///
/// ```
/// use xorfib::EncodeKey;
///
/// struct Endpoint(std::net::IpAddr, u16);
///
/// impl EncodeKey for Endpoint {
///     fn encode(&self, out: &mut Vec<u8>) {
///         (self.0, self.1).encode(out);
///     }
///
///     fn decode(bytes: &mut &[u8]) -> Option<Self> {
///         EncodeKey::decode(bytes).map(|(address, port)| Self(address, port))
///     }
/// }
/// ```
pub trait EncodeKey: Sized {
    /// Appends the key, in a form that shows where it ends and is the same on every machine.
    fn encode(&self, out: &mut Vec<u8>);

    /// Takes a key off the front of `bytes`, if they start with one.
    fn decode(bytes: &mut &[u8]) -> Option<Self>;
}

impl<const N: usize> EncodeKey for [u8; N] {
    fn encode(&self, out: &mut Vec<u8>) {
        out.extend(self);
    }

    fn decode(bytes: &mut &[u8]) -> Option<Self> {
        bytes.split_off(..N)?.try_into().ok()
    }
}

/// Encodes each type as another, given the way there and the way back.
macro_rules! encode_as {
    ($($type:ty),+ => $there:expr, $back:expr) => {$(
        impl EncodeKey for $type {
            fn encode(&self, out: &mut Vec<u8>) {
                $there(*self).encode(out);
            }

            fn decode(bytes: &mut &[u8]) -> Option<Self> {
                EncodeKey::decode(bytes).map($back)?.into()
            }
        }
    )+};
}

encode_as!(u8, u16, u32, u64, u128, i8, i16, i32, i64, i128 => Self::to_le_bytes, Self::from_le_bytes);
encode_as!(usize => |key| key as u64, |wide: u64| Self::try_from(wide).ok());
encode_as!(isize => |key| key as i64, |wide: i64| Self::try_from(wide).ok());
encode_as!(Key => |key: Self| key.0, Self);
encode_as!(Mac => Self::octets, Self::from_octets);
encode_as!(Vlan => Self::id, Self::new);
encode_as!(Ipv4Addr, Ipv6Addr => |address: Self| address.octets(), Self::from_octets);

impl EncodeKey for IpAddr {
    fn encode(&self, out: &mut Vec<u8>) {
        match *self {
            Self::V4(address) => (4_u8, address).encode(out),
            Self::V6(address) => (6_u8, address).encode(out),
        }
    }

    fn decode(bytes: &mut &[u8]) -> Option<Self> {
        match u8::decode(bytes)? {
            4 => Ipv4Addr::decode(bytes).map(Self::V4),
            6 => Ipv6Addr::decode(bytes).map(Self::V6),
            _ => None,
        }
    }
}

/// Encodes each type as a length and that many bytes, given the way back from those.
macro_rules! encode_string {
    ($($type:ty),+ => $back:expr) => {$(
        impl EncodeKey for $type {
            fn encode(&self, out: &mut Vec<u8>) {
                self.len().encode(out);
                out.extend_from_slice((**self).as_ref());
            }

            fn decode(bytes: &mut &[u8]) -> Option<Self> {
                let len = usize::decode(bytes)?;
                bytes.split_off(..len).and_then($back).map(Self::from)
            }
        }
    )+};
}

encode_string!(Vec<u8>, Box<[u8]> => Some);
encode_string!(String, Box<str> => |text| str::from_utf8(text).ok());

impl<K: EncodeKey> EncodeKey for Box<K> {
    fn encode(&self, out: &mut Vec<u8>) {
        K::encode(self, out);
    }

    fn decode(bytes: &mut &[u8]) -> Option<Self> {
        K::decode(bytes).map(Self::new)
    }
}

macro_rules! encode_tuple {
    ($($part:ident $at:tt),+) => {
        impl<$($part: EncodeKey),+> EncodeKey for ($($part,)+) {
            fn encode(&self, out: &mut Vec<u8>) {
                $(self.$at.encode(out);)+
            }

            fn decode(bytes: &mut &[u8]) -> Option<Self> {
                Some(($($part::decode(bytes)?,)+))
            }
        }
    };
}

encode_tuple!(A 0, B 1);
encode_tuple!(A 0, B 1, C 2);
encode_tuple!(A 0, B 1, C 2, D 3);
encode_tuple!(A 0, B 1, C 2, D 3, E 4);
