//! Test frames, each with a serial number by which its copies are known.

use std::sync::atomic::{AtomicU64, Ordering};

use etherparse::{EtherType, Ethernet2Header};
use xorfib_layout::Mac;

/// The EtherType of test frames, which IEEE 802 sets aside for experiments.
pub const ETHER_TYPE: u16 = 0x88b5;
/// The shortest Ethernet frame, without its checksum.
const MINIMUM: usize = 60;
const ADDRESSES: usize = 12;
const SERIAL: usize = size_of::<u64>();

/// Starts high, so that other traffic does not end in a serial number by chance.
static NEXT_SERIAL: AtomicU64 = AtomicU64::new(u64::from_be_bytes(*b"xfb\0\0\0\0\0"));

/// The description of a frame.
#[derive(Clone, Copy, Debug)]
pub struct Frame {
    destination: Mac,
    source: Mac,
    ether_type: u16,
    tag: Option<u16>,
    length: usize,
}

impl Frame {
    /// An untagged frame of the least length.
    pub fn new(destination: Mac, source: Mac) -> Self {
        Self { destination, source, ether_type: ETHER_TYPE, tag: None, length: MINIMUM }
    }

    /// With an 802.1Q tag, or with none: the priority in the top bits, the VLAN ID in the low 12.
    pub fn tag(self, control: impl Into<Option<u16>>) -> Self {
        Self { tag: control.into(), ..self }
    }

    /// With another EtherType.
    pub fn ether_type(self, ether_type: u16) -> Self {
        Self { ether_type, ..self }
    }

    /// With this many bytes, not counting a tag, or as few as hold the serial number.
    pub fn length(self, length: usize) -> Self {
        Self { length: length.max(Ethernet2Header::LEN + SERIAL), ..self }
    }

    /// The bytes, which end in a new serial number.
    pub fn build(self) -> Vec<u8> {
        let header = Ethernet2Header {
            source: self.source.octets(),
            destination: self.destination.octets(),
            ether_type: EtherType(self.ether_type),
        };
        let mut bytes = Vec::with_capacity(self.length);
        bytes.extend(header.to_bytes());
        bytes.extend((Ethernet2Header::LEN..self.length - SERIAL).map(|offset| offset as u8));
        bytes.extend(NEXT_SERIAL.fetch_add(1, Ordering::Relaxed).to_be_bytes());
        match self.tag {
            Some(control) => with_tag(&bytes, EtherType::VLAN_TAGGED_FRAME.0, control),
            None => bytes,
        }
    }
}

/// `frame` with one more tag, outermost.
pub fn with_tag(frame: &[u8], protocol: u16, control: u16) -> Vec<u8> {
    let (addresses, rest) = frame.split_at(ADDRESSES.min(frame.len()));
    [addresses, &protocol.to_be_bytes(), &control.to_be_bytes(), rest].concat()
}

/// The end of a frame, which tagging leaves alone.
pub(crate) fn serial(frame: &[u8]) -> &[u8] {
    &frame[frame.len().saturating_sub(SERIAL)..]
}

#[cfg(test)]
mod tests {
    use etherparse::{LinkExtSlice, SlicedPacket};

    use super::*;

    #[test]
    fn a_tagged_frame_parses_and_differs_from_the_next() {
        let frame = Frame::new(Mac::BROADCAST, Mac::from_u64(2)).tag(0xa00a);
        let bytes = frame.build();
        let parsed = SlicedPacket::from_ethernet(&bytes).unwrap();
        let [LinkExtSlice::Vlan(tag)] = &parsed.link_exts[..] else { panic!("{parsed:?}") };
        assert_eq!((tag.priority_code_point().value(), tag.vlan_identifier().value()), (5, 10));
        assert_eq!((tag.ether_type().0, bytes.len()), (ETHER_TYPE, 64));
        assert_ne!(serial(&bytes), serial(&frame.build()));
    }
}
