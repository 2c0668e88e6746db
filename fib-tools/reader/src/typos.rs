//! Finds an address that a typo has damaged or run into its neighbour, so that its row is refused
//! and not passed over as a remark.

/// `H` stands for a hexadecimal digit.
const PATTERNS: [&[u8]; 5] = [
    b"HH:HH:HH:HH:HH:HH",
    b"HH-HH-HH-HH-HH-HH",
    b"HHHH.HHHH.HHHH",
    b"HHHH-HHHH-HHHH",
    b"HHHHHH-HHHHHH",
];

/// The words of `line` around the first text that is at most one edit away from an address.
pub(crate) fn near_mac(line: &str) -> Option<&str> {
    let bytes = line.as_bytes();
    let (start, length) =
        (0..bytes.len()).filter(|&at| bytes[at].is_ascii_hexdigit()).find_map(|at| {
            PATTERNS.iter().find_map(|pattern| Some((at, within_one_edit(&bytes[at..], pattern)?)))
        })?;
    let is_gap = |b: &u8| b" \t,;|\"".contains(b);
    let first = bytes[..start].iter().rposition(is_gap).map_or(0, |gap| gap + 1);
    let last = start + length - 1;
    let end = bytes[last..].iter().position(is_gap).map_or(bytes.len(), |gap| last + gap);
    // A UUID has groups of four digits too, but 32 in all.
    line.get(first..end).filter(|text| text.bytes().filter(u8::is_ascii_hexdigit).count() < 32)
}

/// How much of `text` matches the pattern, with one byte changed, added or left out.
fn within_one_edit(text: &[u8], pattern: &[u8]) -> Option<usize> {
    let sound = matching(text, pattern);
    [(0, 0), (1, 1), (1, 0), (0, 1)].into_iter().find_map(|(in_text, in_pattern)| {
        let (text, pattern) = (text.get(sound + in_text..)?, pattern.get(sound + in_pattern..)?);
        (matching(text, pattern) == pattern.len()).then_some(sound + in_text + pattern.len())
    })
}

fn matching(text: &[u8], pattern: &[u8]) -> usize {
    let fits = |&(b, wanted): &(&u8, &u8)| {
        if *wanted == b'H' { b.is_ascii_hexdigit() } else { b == wanted }
    };
    text.iter().zip(pattern).take_while(fits).count()
}
