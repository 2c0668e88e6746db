//! Finds where the table begins in a text file and what kind it is, and reads it to the end.

use crate::{
    Error, Format, MacTable,
    aligned::{Aligned, Columns, Title},
    builder::Builder,
    cells,
    delimited::Delimited,
    header::{self, Role},
    input::Input,
    json, labelled,
    lines::{Line, Lines},
    shape, show,
};

/// How much text may stand above the first row.
const MAX_PREAMBLE: usize = 1 << 20;

enum Reader {
    Show,
    Labelled,
    Aligned(Aligned),
    Delimited(Box<Delimited>),
}

impl Reader {
    fn read_line(&mut self, line: &Line, table: &mut Builder) -> Result<(), Error> {
        match self {
            Self::Show => show::read_line(line, table),
            Self::Labelled => labelled::read_line(line, table),
            Self::Aligned(reader) => reader.read_line(line, table),
            Self::Delimited(reader) => reader.read_line(line, table),
        }
    }

    fn finish(self, mut table: Builder) -> Result<MacTable, Error> {
        let format = match self {
            Self::Show => Format::Show,
            Self::Labelled => Format::Labelled,
            Self::Aligned(mut reader) => reader.flush(&mut table).map(|()| Format::Aligned)?,
            Self::Delimited(reader) => reader.finish().map(|()| Format::Delimited)?,
        };
        table.finish(format)
    }
}

pub(crate) fn read(input: Input) -> Result<MacTable, Error> {
    let mut lines = Lines::new(input)?;
    let mut table = Builder::new();
    let mut preamble = Preamble::default();
    let mut reader = loop {
        if json::recognises(lines.peek()?) {
            preamble.stray_row.or(preamble.first_address).map_or(Ok(()), Err)?;
            return json::read(lines);
        }
        let Some(line) = lines.next()? else { return preamble.finish(table) };
        table.set_legacy(line.legacy);
        if let Some(mut reader) = preamble.read_line(&line, &mut table)? {
            reader.read_line(&line, &mut table)?;
            break reader;
        }
    };
    while let Some(line) = lines.next()? {
        table.set_legacy(line.legacy);
        reader.read_line(&line, &mut table)?;
    }
    reader.finish(table)
}

/// What is known before the first row. A title can pass for a header, so nothing is settled until
/// a row agrees with it.
#[derive(Default)]
struct Preamble {
    above: String,
    title: Title,
    /// The latest header, read each way that makes sense of it.
    delimited: Option<Box<Delimited>>,
    aligned: Option<Aligned>,
    /// The first line since that header that is neither a remark nor a sound row under it.
    bad_row: Option<Error>,
    /// The first line with something like an address in it that could not start a table.
    stray_row: Option<Error>,
    /// The first line with an address. Above JSON or labelled rows, it is a damaged row.
    first_address: Option<Error>,
    /// A line named a VLAN, so a lone number in a row need not be its port.
    mentions_vlan: bool,
    has_text: bool,
    size: usize,
}

impl Preamble {
    /// The table's reader, if `line` is its first row.
    fn read_line(&mut self, line: &Line, table: &mut Builder) -> Result<Option<Reader>, Error> {
        let text = &*line.text;
        self.size += text.len() + 1;
        if self.size > MAX_PREAMBLE {
            let cause = format!("no MAC table begins in the first {MAX_PREAMBLE} bytes");
            return Err(self.stray_row.take().unwrap_or(Error::new(cause)));
        }
        if shape::is_rule(text) {
            if !text.trim().is_empty() {
                self.above.clear();
            }
            return Ok(None);
        }
        let has_address = shape::find_address(text).is_some();
        let is_comment = text.trim_start().starts_with('#');
        self.has_text |= !is_comment;
        let reader = if show::recognises(text) && Delimited::from_header(line)?.is_none() {
            Some(Reader::Show)
        } else if labelled::recognises(text) {
            self.stray_row = self.stray_row.take().or(self.first_address.take());
            Some(Reader::Labelled)
        } else if has_address {
            self.start(line, table)?
        } else {
            self.read_other(line, table)?;
            None
        };
        text.clone_into(&mut self.above);
        match self.stray_row.take_if(|_| reader.is_some()) {
            Some(error) => Err(error),
            None => Ok(reader),
        }
    }

    /// A line without an address: a header, a title, or a first row whose address is lost.
    fn read_other(&mut self, line: &Line, table: &mut Builder) -> Result<(), Error> {
        let delimited = Delimited::from_header(line)?;
        let columns = Columns::from_header(&self.above, &line.text);
        if delimited.is_some() || columns.is_some() {
            self.delimited = delimited;
            self.aligned = columns.map(|columns| Aligned::new(columns, &line.text, self.title));
            self.bad_row = None;
            return Ok(());
        }
        self.title.read(&line.text);
        self.mentions_vlan |= shape::words(&line.text).any(|w| header::role(w).0 == Role::Vlan);
        let read = match (&mut self.delimited, &mut self.aligned) {
            (Some(reader), _) => reader.read_line(line, table),
            (_, Some(reader)) => reader.read_line(line, table),
            _ => Ok(()),
        };
        self.bad_row = self.bad_row.take().or(read.err());
        Ok(())
    }

    /// A line with an address, or with something like one.
    fn start(&mut self, line: &Line, table: &mut Builder) -> Result<Option<Reader>, Error> {
        let text = &*line.text;
        if !shape::is_aside(text) {
            let cause = "the row is not in the form of those below it";
            self.first_address.get_or_insert(Error::at(line.number, cause));
        }
        if shape::is_about_address(text) {
            return Ok(None);
        }
        let headed =
            match self.delimited.take_if(|reader| reader.fits(text) && !reader.is_padded(text)) {
                Some(reader) => Some(Reader::Delimited(reader)),
                None => self.aligned.take_if(|_| Aligned::fits(text)).map(Reader::Aligned),
            };
        if let Some(reader) = headed.or_else(|| self.delimited.take().map(Reader::Delimited)) {
            return self.bad_row.take().map_or(Ok(Some(reader)), Err);
        }
        match self.without_header(text) {
            Ok(reader) => {
                table.note(
                    line.number,
                    text,
                    "no header, so the columns were told by their shapes",
                );
                return Ok(Some(reader));
            }
            Err(_) if shape::is_remark(text) => {}
            Err(cause) => drop(self.stray_row.get_or_insert(Error::at(line.number, cause))),
        }
        Ok(None)
    }

    fn without_header(&self, row: &str) -> Result<Reader, String> {
        if !shape::words(row).any(shape::is_mac) {
            cells::mac(shape::find_address(row).unwrap_or(""))?;
        }
        if header::lacks_port(&self.above) {
            return Err("the header above names no port; add a column `port`".into());
        }
        match Delimited::from_row(row, self.mentions_vlan) {
            Some(reader) => reader.map(Reader::Delimited),
            None => Columns::from_row(row, self.mentions_vlan)
                .map(|columns| Reader::Aligned(Aligned::new(columns, "", Title::default()))),
        }
    }

    /// The file ended without a row.
    fn finish(self, table: Builder) -> Result<MacTable, Error> {
        if let Some(error) = self.stray_row.or(self.bad_row) {
            return Err(error);
        }
        match (self.delimited, self.aligned) {
            (Some(reader), _) => Reader::Delimited(reader).finish(table),
            (_, Some(reader)) if reader.is_surely_a_table() => {
                Reader::Aligned(reader).finish(table)
            }
            _ if self.has_text => Err(Error::new(
                "no MAC table found; expected lines such as `02:aa:00:00:00:08 dev p1`, JSON, \
                 a capture, or CSV or switch output with an address and a port in each row",
            )),
            _ => table.finish(Format::Empty),
        }
    }
}
