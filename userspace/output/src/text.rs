//! Names, numbers and columns, written for people.

/// Whether a terminal or a browser would act on the character, or show nothing for it.
pub fn is_hidden(c: char) -> bool {
    c.is_control()
        || (c.is_whitespace() && c != ' ')
        // Marks, overrides and isolates, which change the direction of the text around them.
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}')
        || matches!(c, '\u{2066}'..='\u{206f}')
        // Characters of no width.
        || matches!(c, '\u{ad}' | '\u{180e}' | '\u{200b}'..='\u{200d}' | '\u{2060}'..='\u{2065}')
        || matches!(c, '\u{feff}' | '\u{fffe}' | '\u{ffff}' | '\u{e0000}'..='\u{e007f}')
}

/// Spells out each [hidden](is_hidden) character, as `\n` or `\u{202e}`, so that a name from a
/// file or of an interface can neither drive a terminal nor pass for another.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if is_hidden(c) { shown.extend(c.escape_default()) } else { shown.push(c) }
    }
    shown
}

/// A number with commas between its thousands.
pub fn grouped(number: u64) -> String {
    let mut digits = number.to_string();
    for at in (1..digits.len()).rev().skip(2).step_by(3) {
        digits.insert(at, ',');
    }
    digits
}

/// Rows of cells in aligned columns. Columns whose title starts with a space are aligned right.
pub fn columns<const N: usize>(titles: [&str; N], rows: &[[String; N]]) -> String {
    let mut lines = vec![titles.map(String::from)];
    lines.extend(rows.iter().map(|row| row.each_ref().map(|cell| printable(cell))));
    let width = |column: usize| lines.iter().map(|line| line[column].chars().count()).max();
    let widths: [usize; N] = std::array::from_fn(|column| width(column).unwrap_or(0));
    let mut text = String::new();
    for line in &lines {
        let cells = line.iter().zip(widths).zip(titles).map(|((cell, width), title)| {
            if title.starts_with(' ') {
                format!("{cell:>width$}")
            } else {
                format!("{cell:<width$}")
            }
        });
        text += cells.collect::<Vec<_>>().join("  ").trim_end();
        text.push('\n');
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_and_direction_characters_are_spelled_out() {
        assert_eq!(printable("Büro 1\n\x1b[m\u{9b}\u{202e}"), r"Büro 1\n\u{1b}[m\u{9b}\u{202e}");
    }

    #[test]
    fn thousands_are_set_apart() {
        assert_eq!([0, 999, 1000, 123_456_789].map(grouped), ["0", "999", "1,000", "123,456,789"]);
    }

    #[test]
    fn columns_are_as_wide_as_what_is_shown() {
        let rows = [["p\t1".into(), "7".into()], ["p2".into(), "100".into()]];
        assert_eq!(columns(["if", " n"], &rows), "if      n\np\\t1    7\np2    100\n");
    }
}
