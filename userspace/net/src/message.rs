//! The body of a netlink message: a fixed header, then attributes.

use netlink_packet_core::{NLA_F_NESTED, NLA_HEADER_SIZE, NlasIterator};

/// A request's body under construction.
pub(crate) struct Body(Vec<u8>);

impl Body {
    /// A body that starts with its family's fixed `header`, a multiple of four bytes long.
    pub fn new(header: &[u8]) -> Self {
        Self(header.to_vec())
    }

    /// An empty list of attributes, to go inside another.
    pub fn list() -> Self {
        Self(Vec::new())
    }

    pub fn bytes(mut self, kind: u16, value: &[u8]) -> Self {
        // The kernel refuses a length of zero, so an oversized value is never half read.
        let length = u16::try_from(NLA_HEADER_SIZE + value.len()).unwrap_or(0);
        self.0.extend(length.to_ne_bytes());
        self.0.extend(kind.to_ne_bytes());
        self.0.extend(value);
        self.0.resize(self.0.len().next_multiple_of(4), 0);
        self
    }

    pub fn u32(self, kind: u16, value: u32) -> Self {
        self.bytes(kind, &value.to_ne_bytes())
    }

    pub fn text(self, kind: u16, value: &str) -> Self {
        self.bytes(kind, &[value.as_bytes(), &[0]].concat())
    }

    pub fn nest(self, kind: u16, inner: Self) -> Self {
        self.bytes(kind | NLA_F_NESTED, &inner.0)
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

/// A received list of attributes. One that is malformed reads as empty.
#[derive(Clone, Copy, Default)]
pub(crate) struct Attributes<'a>(pub &'a [u8]);

impl<'a> Attributes<'a> {
    /// The attributes that follow a fixed header of `length` bytes.
    pub fn after(length: usize, body: &'a [u8]) -> Self {
        Self(body.get(length..).unwrap_or_default())
    }

    /// The value of every attribute of this kind.
    pub fn all(self, kind: u16) -> impl Iterator<Item = &'a [u8]> {
        let attributes = NlasIterator::new(self.0).into_iter().flatten();
        attributes.filter(move |each| each.kind_bare() == kind).map(|each| each.value())
    }

    pub fn bytes(self, kind: u16) -> Option<&'a [u8]> {
        self.all(kind).next()
    }

    pub fn u32(self, kind: u16) -> Option<u32> {
        field(self.bytes(kind)?, 0).map(u32::from_ne_bytes)
    }

    /// Whether the attribute is there and not zero, whatever its width.
    pub fn flag(self, kind: u16) -> bool {
        self.bytes(kind).is_some_and(|bytes| bytes.iter().any(|&byte| byte != 0))
    }

    pub fn text(self, kind: u16) -> Option<String> {
        self.bytes(kind).map(text)
    }

    /// The list inside an attribute; empty where that is absent.
    pub fn nested(self, kind: u16) -> Self {
        Self(self.bytes(kind).unwrap_or_default())
    }
}

/// The `N` bytes at `offset` of a C structure.
pub(crate) fn field<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}

/// A C string. Interface names may hold any bytes; those that are not UTF-8 are replaced.
pub(crate) fn text(bytes: &[u8]) -> String {
    let end = bytes.iter().position(|&byte| byte == 0).unwrap_or(bytes.len());
    String::from_utf8_lossy(&bytes[..end]).into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn attributes_are_found_among_unknown_ones() {
        let inner = Body::list().text(1, "a").text(1, "bcdef");
        let body = Body::new(&[9; 4]).bytes(999, &[1, 2, 3]).nest(2, inner).u32(3, 7);
        let attributes = Attributes::after(4, body.as_bytes());
        assert_eq!(attributes.u32(3), Some(7));
        assert_eq!(attributes.u32(999), None);
        assert_eq!(attributes.nested(2).all(1).map(text).collect::<Vec<_>>(), ["a", "bcdef"]);
    }

    #[test]
    fn a_truncated_list_is_empty() {
        let body = Body::list().u32(3, 7);
        for length in 0..body.as_bytes().len() {
            assert_eq!(Attributes(&body.as_bytes()[..length]).u32(3), None);
        }
    }
}
