//! The bytes of a file, a window at a time, so that memory does not grow with the file.

use std::{
    cell::Cell,
    io::{self, Read},
    rc::Rc,
    time::{Duration, Instant},
};

use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::{Error, MAX_BYTES, MAX_LINE};

/// The first bytes of files that people mistake for tables, and what to do with each.
const NOT_TEXT: [(&[u8], &str); 9] = [
    (b"PK\x03\x04", "a spreadsheet or a zip archive; save the table as CSV"),
    (b"\xd0\xcf\x11\xe0", "an Office document; save the table as CSV"),
    (b"\x1f\x8b", "compressed with gzip; unpack it first"),
    (b"\xfd7zXZ", "compressed with xz; unpack it first"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd; unpack it first"),
    (b"%PDF-", "a PDF; save the table as plain text"),
    (b"{\\rtf", "rich text; save it as plain text"),
    (b"\xff\xfe\0\0", "in UTF-32; save it as UTF-8"),
    (b"\0\0\xfe\xff", "in UTF-32; save it as UTF-8"),
];

pub(crate) fn too_large() -> io::Error {
    io::Error::other(format!("larger than the limit of {MAX_BYTES} bytes"))
}

pub(crate) struct Input<'a> {
    source: Box<dyn Read + 'a>,
    buffer: Vec<u8>,
    start: usize,
    width: usize,
    total: u64,
    ended: bool,
}

impl<'a> Input<'a> {
    pub fn new(source: impl Read + 'a) -> Self {
        Self {
            source: Box::new(source),
            buffer: Vec::new(),
            start: 0,
            width: MAX_LINE,
            total: 0,
            ended: false,
        }
    }

    /// Makes the window wider than a line.
    pub fn widen(&mut self, width: usize) {
        self.width = width;
    }

    /// What comes next: at least a line and its ending, or all that is left.
    #[inline]
    pub fn window(&mut self) -> io::Result<&[u8]> {
        if self.buffer.len() - self.start < self.width + 2 && !self.ended {
            self.refill()?;
        }
        Ok(&self.buffer[self.start..])
    }

    /// Takes `count` bytes off the front of the window.
    #[inline]
    pub fn consume(&mut self, count: usize) -> &[u8] {
        self.start += count;
        &self.buffer[self.start - count..self.start]
    }

    fn refill(&mut self) -> io::Result<()> {
        let step = 4 * self.width as u64;
        self.buffer.drain(..self.start);
        self.start = 0;
        let count = self.source.by_ref().take(step).read_to_end(&mut self.buffer)? as u64;
        self.ended = count < step;
        self.total += count;
        if self.total > MAX_BYTES { Err(too_large()) } else { Ok(()) }
    }

    /// The same text without a byte-order mark, and in UTF-8 if it was in UTF-16.
    pub fn decoded(mut self) -> Result<Self, Error> {
        let head = self.window()?;
        if let Some((_, what)) = NOT_TEXT.iter().find(|(magic, _)| head.starts_with(magic)) {
            return Err(Error::new(format!("the file is {what}")));
        }
        // Without a mark, UTF-16 shows as a zero beside each ASCII character.
        let pairs = head.as_chunks::<2>().0.iter().take(256);
        let mostly = |zero: usize| {
            let ascii = pairs.clone().filter(|pair| pair[zero] == 0 && pair[1 - zero] != 0);
            2 * ascii.count() > pairs.len()
        };
        let encoding = match head {
            [0xff, 0xfe, ..] => UTF_16LE,
            [0xfe, 0xff, ..] => UTF_16BE,
            _ if mostly(1) => UTF_16LE,
            _ if mostly(0) => UTF_16BE,
            _ => {
                while self.window()?.starts_with("\u{feff}".as_bytes()) {
                    self.consume(3);
                }
                return Ok(self);
            }
        };
        let mut decoder = DecodeReaderBytesBuilder::new();
        Ok(Self::new(decoder.encoding(Some(encoding)).strip_bom(true).build(self)))
    }

    /// The same text, with each byte that is not UTF-8 read as Windows-1252, which sets `is_legacy`.
    pub fn into_utf8(self, is_legacy: Rc<Cell<bool>>) -> Self {
        Self::new(Transcoder { input: self, is_legacy, text: io::Cursor::default() })
    }
}

struct Transcoder<'a> {
    input: Input<'a>,
    is_legacy: Rc<Cell<bool>>,
    /// Converted, and not yet read.
    text: io::Cursor<Vec<u8>>,
}

impl Read for Transcoder<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if self.text.position() == self.text.get_ref().len() as u64 {
            let window = self.input.window()?;
            // Up to the end of a character, which takes at most three more bytes.
            let most = window.len().min(MAX_LINE / 2);
            let tail = window[most..].iter().take(3).take_while(|&&b| b & 0xc0 == 0x80).count();
            self.text.set_position(0);
            let text = self.text.get_mut();
            text.clear();
            for chunk in self.input.consume(most + tail).utf8_chunks() {
                text.extend(chunk.valid().as_bytes());
                text.extend(WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0.as_bytes());
                self.is_legacy.set(self.is_legacy.get() || !chunk.invalid().is_empty());
            }
        }
        self.text.read(into)
    }
}

impl Read for Input<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let count = self.window()?.read(into)?;
        self.consume(count);
        Ok(count)
    }
}

/// A reader that shows a bar on a terminal once it has been at work for a while.
pub(crate) struct Progress<R> {
    source: R,
    length: Option<u64>,
    position: u64,
    started: Instant,
    bar: Option<ProgressBar>,
}

impl<R> Progress<R> {
    pub fn new(source: R, length: Option<u64>) -> Self {
        Self { source, length, position: 0, started: Instant::now(), bar: None }
    }

    fn new_bar(length: Option<u64>) -> ProgressBar {
        let (bar, template) = match length {
            Some(length) => (ProgressBar::new(length), "reading {wide_bar} {bytes}/{total_bytes}"),
            None => (ProgressBar::no_length(), "reading {spinner} {bytes}"),
        };
        let style = ProgressStyle::with_template(template).expect("the template is well formed");
        bar.with_style(style).with_finish(ProgressFinish::AndClear)
    }
}

impl<R: Read> Read for Progress<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(into)?;
        self.position += count as u64;
        // The size keeps the bar away from someone who is typing or pasting.
        if self.position > 1 << 20 && self.started.elapsed() > Duration::from_millis(250) {
            self.bar.get_or_insert_with(|| Self::new_bar(self.length)).set_position(self.position);
        }
        Ok(count)
    }
}
