//! Packets and blocks, behind the sound header of a pcap file and of a pcapng file.

#![no_main]

const PCAP: &[u8] = b"\xd4\xc3\xb2\xa1\x02\0\x04\0\0\0\0\0\0\0\0\0\xff\xff\0\0\x01\0\0\0";
const SECTION: &[u8] = b"\n\r\r\n\x1c\0\0\0\x4d\x3c\x2b\x1a\x01\0\0\0\0\0\0\0\0\0\0\0\x1c\0\0\0";

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for header in [&PCAP[..4], PCAP, &SECTION[..4], SECTION] {
        xorfib_fuzz::check_file(&[header, bytes].concat());
    }
    // A block stands between two copies of its length, which a mutator seldom gets right.
    let (mut file, mut rest) = (SECTION.to_vec(), bytes);
    while let [kind, words, tail @ ..] = rest
        && let Some((body, next)) = tail.split_at_checked(4 * usize::from(*words))
    {
        let length = (body.len() as u32 + 12).to_le_bytes();
        file.extend([&[*kind, 0, 0, 0], &length, body, &length].concat());
        rest = next;
    }
    xorfib_fuzz::check_file(&file);
});
