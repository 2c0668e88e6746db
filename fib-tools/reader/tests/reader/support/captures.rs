//! Small captures, put together byte by byte.

pub const ETHERNET: u16 = 1;

/// A frame from `02:aa:00:00:00:HOST`, with these tags.
pub fn frame(host: u8, tags: &[(u16, u16)]) -> Vec<u8> {
    let mut bytes = [[0xff; 6], [0x02, 0xaa, 0, 0, 0, host]].concat();
    for &(kind, control) in tags {
        bytes.extend([kind, control].map(u16::to_be_bytes).concat());
    }
    bytes.extend([0x88, 0xb5, 0, 0]);
    bytes
}

pub fn pcap(word: fn(u32) -> [u8; 4], link: u16, frames: &[Vec<u8>]) -> Vec<u8> {
    let version = if word(1)[0] == 1 { 0x0004_0002 } else { 0x0002_0004 };
    let mut bytes = [0xa1b2_c3d4, version, 0, 0, 65_535, link.into()].map(word).concat();
    for frame in frames {
        bytes.extend([0, 0, frame.len() as u32, frame.len() as u32].map(word).concat());
        bytes.extend(frame);
    }
    bytes
}

/// A little-endian section. A packet is its interface, whether it was outbound, and its frame.
pub fn pcapng(interfaces: &[(&str, u16)], packets: &[(u32, bool, Vec<u8>)]) -> Vec<u8> {
    let mut bytes = block(0x0a0d_0d0a, &[words(&[0x1a2b_3c4d, 1, !0, !0])]);
    for &(name, link) in interfaces {
        let head = words(&[link.into(), 0, (name.len() as u32) << 16 | 2]);
        bytes.extend(block(1, &[head, name.into(), words(&[0])]));
    }
    for (interface, outbound, frame) in packets {
        let head = words(&[*interface, 0, 0, frame.len() as u32, frame.len() as u32]);
        let flags = words(&[4 << 16 | 2, if *outbound { 2 } else { 1 }, 0]);
        bytes.extend(block(6, &[head, frame.clone(), flags]));
    }
    bytes
}

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

fn block(kind: u32, parts: &[Vec<u8>]) -> Vec<u8> {
    let mut body = Vec::new();
    for part in parts {
        body.extend(part);
        body.resize(body.len().next_multiple_of(4), 0);
    }
    let length = body.len() as u32 + 12;
    [words(&[kind, length]), body, words(&[length])].concat()
}
