//! Decoding attributes one at a time.
//!
//! The rust-netlink crates refuse a whole message for one attribute that they cannot decode, such
//! as an alias that is not UTF-8 or a structure of an unexpected size. So no reply is decoded
//! whole here: an attribute that fails is left out, and the others count.

use netlink_packet_core::{
    DefaultNla, Emitable, NLA_F_NESTED, NLA_HEADER_SIZE, NetlinkSerializable, NlaBuffer,
    NlasIterator, Parseable,
};

/// A received list of attributes. It ends at the first one whose length is impossible.
#[derive(Clone, Copy, Default)]
pub(crate) struct Attributes<'a>(pub &'a [u8]);

impl<'a> Attributes<'a> {
    /// The attributes that follow a message's fixed header.
    pub fn after(header: &impl Emitable, payload: &'a [u8]) -> Self {
        Self(payload.get(header.buffer_len()..).unwrap_or_default())
    }

    pub fn iter(self) -> impl Iterator<Item = NlaBuffer<&'a [u8]>> {
        NlasIterator::new(self.0).map_while(Result::ok)
    }

    /// Those that decode as a `T`.
    pub fn decode<T: Parseable<NlaBuffer<&'a [u8]>>>(self) -> impl Iterator<Item = T> {
        self.iter().filter_map(|attribute| T::parse(&attribute).ok())
    }

    /// The value of every attribute of this kind.
    pub fn all(self, kind: u16) -> impl Iterator<Item = &'a [u8]> {
        self.iter().filter(move |each| each.kind() == kind).map(|each| {
            let end = each.length().into();
            &each.into_inner()[NLA_HEADER_SIZE..end]
        })
    }

    pub fn get(self, kind: u16) -> Option<&'a [u8]> {
        self.all(kind).next()
    }

    pub fn u32(self, kind: u16) -> Option<u32> {
        netlink_packet_core::parse_u32(self.get(kind)?).ok()
    }

    /// The list inside an attribute; empty where that is absent.
    pub fn nested(self, kind: u16) -> Self {
        Self(self.get(kind).unwrap_or_default())
    }
}

/// A C string. Names may hold any bytes; those that are not UTF-8 are replaced.
pub(crate) fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or_default()).into_owned()
}

pub(crate) fn emit(value: &impl Emitable) -> Vec<u8> {
    let mut bytes = vec![0; value.buffer_len()];
    value.emit(&mut bytes);
    bytes
}

pub(crate) fn nest(kind: u16, inner: &[DefaultNla]) -> DefaultNla {
    DefaultNla::new(kind | NLA_F_NESTED, emit(&inner))
}

/// A request for which no crate has a type: its message type, and its payload.
pub(crate) struct Untyped(pub u16, pub Vec<u8>);

impl NetlinkSerializable for Untyped {
    fn message_type(&self) -> u16 {
        self.0
    }

    fn buffer_len(&self) -> usize {
        self.1.len()
    }

    fn serialize(&self, buffer: &mut [u8]) {
        buffer.copy_from_slice(&self.1);
    }
}
