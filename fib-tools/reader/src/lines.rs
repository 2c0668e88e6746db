//! Splits text into lines, and takes out what terminals, pagers and editors left in them.

use std::borrow::Cow;

use encoding_rs::WINDOWS_1252;

use crate::{Error, MAX_LINE, input::Input};

/// Pagers' prompts, in lower case. One that begins another comes after it.
const PAGERS: [&str; 6] = [
    "more: <space>,  quit: q or ctrl+z, one line: <return>",
    "press any key to continue (q to quit)",
    "press any key to continue",
    "press <space> to continue or <q> to quit:",
    ", next page: space, next line: enter, quit: control-c",
    "or (q)uit",
];

pub(crate) struct Line<'a> {
    pub text: Cow<'a, str>,
    pub number: u32,
    /// It was not UTF-8, and was read as Windows-1252.
    pub legacy: bool,
    /// The file ends in it, with no line end.
    pub is_unended: bool,
}

pub(crate) struct Lines<'a> {
    input: Input<'a>,
    number: u32,
    /// The byte by which an editor counts lines. A lone CR always ends a row, but pagers leave
    /// those in the middle of lines.
    newline: u8,
}

impl<'a> Lines<'a> {
    pub fn new(mut input: Input<'a>) -> Result<Self, Error> {
        let newline = if input.window()?.contains(&b'\n') { b'\n' } else { b'\r' };
        Ok(Self { input, number: 1, newline })
    }

    pub fn starting_at(self, number: u32) -> Self {
        Self { number, ..self }
    }

    /// The bytes from the start of the next line on.
    pub fn peek(&mut self) -> Result<&[u8], Error> {
        Ok(self.input.window()?)
    }

    /// The rest of the input, and the number of its first line.
    pub fn into_parts(self) -> (Input<'a>, u32) {
        (self.input, self.number)
    }

    pub fn next(&mut self) -> Result<Option<Line<'_>>, Error> {
        let number = self.number;
        let window = self.input.window()?;
        if window.is_empty() {
            return Ok(None);
        }
        let length = memchr::memchr2(b'\n', b'\r', window).unwrap_or(window.len());
        if length > MAX_LINE {
            let cause = format!("longer than the limit of {MAX_LINE} bytes; is this a text file?");
            return Err(Error::at(number, cause));
        }
        let ending = match window[length..] {
            [b'\r', b'\n', ..] => 2,
            [] => 0,
            _ => 1,
        };
        self.number += u32::from(window[length..length + ending].contains(&self.newline));
        let bytes = &self.input.consume(length + ending)[..length];
        let (mut text, legacy) = match str::from_utf8(bytes) {
            Ok(text) => (Cow::Borrowed(text), false),
            Err(_) => (WINDOWS_1252.decode_without_bom_handling(bytes).0, true),
        };
        // No early exit, so that this compiles to vector instructions.
        if !bytes.iter().fold(true, |plain, &b| plain & (matches!(b, b' '..=b'~') | (b == b'\t'))) {
            text = Cow::Owned(as_displayed(&text));
        }
        while let Some(rest) = after_pager(&text) {
            text = Cow::Owned(rest.to_owned());
        }
        Ok(Some(Line { text, number, legacy, is_unended: ending == 0 }))
    }
}

/// The line as it stood on the screen.
fn as_displayed(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    let mut chars = text.chars();
    while let Some(c) = chars.next() {
        match c {
            '\x08' => drop(shown.pop()),
            '\x1b' => match chars.next() {
                Some('[') => {
                    let last = chars.find(|c| ('@'..='~').contains(c));
                    // Moving left over blanks is how a pager rubs out its prompt.
                    if last == Some('D') && after_pager(&shown).unwrap_or(&shown).trim().is_empty()
                    {
                        shown.clear();
                    }
                }
                Some(']') => drop(chars.find(|c| matches!(c, '\x07' | '\\'))),
                Some('(' | ')') => drop(chars.next()),
                _ => {}
            },
            '\0' | '\x07' | '\x0c' | '\x1a' | '\u{ad}' | '\u{feff}' | '\u{2060}' => {}
            '\u{200b}' | '\u{200e}' | '\u{200f}' => {}
            '│' | '┃' => shown.push('|'),
            '\u{2500}'..='\u{257f}' => shown.push('-'),
            _ if c != '\t' && c.is_whitespace() => shown.push(' '),
            _ => shown.push(c),
        }
    }
    shown
}

/// What follows a pager's prompt at the start of the line: `--More--`, `---(more 45%)---`.
fn after_pager(text: &str) -> Option<&str> {
    let text = text.trim_ascii_start();
    if text.as_bytes().first()?.is_ascii_digit() {
        return None;
    }
    if let Some(inner) = text.strip_prefix("--").or_else(|| text.strip_prefix("<--")) {
        let rest = after_prefix(inner.trim_start_matches(['-', ' ', '(']), "more")?;
        let rest = rest.trim_start_matches(|c: char| c.is_ascii_digit() || " %)".contains(c));
        let rest = rest.strip_prefix("--")?.trim_start_matches(['-', '>']);
        let percentage = rest.strip_prefix('(').and_then(|rest| rest.split_once("%)"));
        return Some(
            percentage.filter(|(digits, _)| digits.len() < 4).map_or(rest, |(_, rest)| rest),
        );
    }
    PAGERS.iter().find_map(|pager| after_prefix(text, pager))
}

fn after_prefix<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    let (start, rest) = text.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix).then_some(rest)
}
