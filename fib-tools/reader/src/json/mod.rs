//! JSON: an array of entries, one to a line, or a switch's document with its entries deeper down.
//!
//! The brackets and commas around the entries are walked here and each entry goes to `serde_json`
//! alone, so that a file of any size takes little memory and every entry has a line number.

mod object;

use serde::{Deserialize, de::IgnoredAny};

use crate::{
    Error, Format, MAX_LINE, MacTable,
    builder::Builder,
    error::quote,
    header::{self, Role},
    input::Input,
    lines::Lines,
    shape,
};
use object::Object;

const MAX_DEPTH: usize = 16;
const CUT_SHORT: &str = "the JSON is cut short";
const EXAMPLE: &str = r#"such as {"mac": "02:aa:00:00:00:08", "ifname": "p1"}"#;

/// Whether JSON starts on this line. Prompts such as `[admin@sw]` and `{master:0}` do not count.
pub(crate) fn recognises(text: &[u8]) -> bool {
    let Some(start) = text.iter().position(|b| !b" \t".contains(b)) else { return false };
    let opens =
        |next: &[u8]| text[start + 1..].trim_ascii_start().first().is_none_or(|b| next.contains(b));
    match text[start] {
        b'[' => opens(b"{[]\""),
        b'{' => opens(b"\"}'"),
        _ => false,
    }
}

pub(crate) fn read(lines: Lines) -> Result<MacTable, Error> {
    let (input, line) = lines.into_parts();
    let mut json = Json { input, line, table: Builder::new(), entries: 0, without_vlan: 0 };
    loop {
        match json.peek()? {
            Some(b'{') if recognises(json.input.window()?) => json.object(0)?,
            Some(b'[') if recognises(json.input.window()?) => json.array(0)?,
            _ => break,
        }
    }
    let mut rest = Lines::new(json.input)?.starting_at(json.line);
    while let Some(line) = rest.next()? {
        let is_row = shape::find_address(&line.text).is_some();
        if is_row || !(shape::is_rule(&line.text) || shape::is_remark(&line.text)) {
            return Err(Error::at(line.number, format!("{} follows the JSON", quote(&line.text))));
        }
    }
    json.table.finish(Format::Json)
}

struct Json<'a> {
    input: Input<'a>,
    line: u32,
    table: Builder,
    entries: u64,
    without_vlan: u64,
}

impl Json<'_> {
    /// The next byte that is not white space.
    fn peek(&mut self) -> Result<Option<u8>, Error> {
        loop {
            let window = self.input.window()?;
            match window.len() - window.trim_ascii_start().len() {
                0 => return Ok(window.first().copied()),
                blank => self.consume(blank),
            }
        }
    }

    fn consume(&mut self, count: usize) {
        self.line += memchr::memchr_iter(b'\n', self.input.consume(count)).count() as u32;
    }

    /// Walks from an opening bracket to `close`, and calls `item` at the start of each item.
    fn items(
        &mut self,
        close: u8,
        depth: usize,
        mut item: impl FnMut(&mut Self) -> Result<(), Error>,
    ) -> Result<(), Error> {
        if depth > MAX_DEPTH {
            return Err(Error::at(self.line, format!("the JSON is over {MAX_DEPTH} levels deep")));
        }
        self.consume(1);
        while self.peek()? != Some(close) {
            item(self)?;
            if self.peek()? != Some(close) {
                self.expect(b',')?;
            }
        }
        self.consume(1);
        Ok(())
    }

    fn expect(&mut self, mark: u8) -> Result<(), Error> {
        match self.peek()? {
            Some(next) if next == mark => self.consume(1),
            Some(_) => {
                return Err(Error::at(
                    self.line,
                    format!("bad JSON: expected `{}`", char::from(mark)),
                ));
            }
            None => return Err(Error::at(self.line, CUT_SHORT)),
        }
        Ok(())
    }

    fn value(&mut self, depth: usize) -> Result<(), Error> {
        match self.peek()? {
            Some(b'{') => self.object(depth),
            Some(b'[') => self.array(depth),
            _ => self.scalar::<IgnoredAny>().map(drop),
        }
    }

    fn scalar<T: for<'de> Deserialize<'de>>(&mut self) -> Result<T, Error> {
        let line = self.line;
        let too_long = || Error::at(line, format!("a value is over {MAX_LINE} bytes long"));
        let (value, length) = parse(self.input.window()?, line)?.ok_or_else(too_long)?;
        self.consume(length);
        Ok(value)
    }

    /// The outermost array holds entries alone.
    fn array(&mut self, depth: usize) -> Result<(), Error> {
        self.items(b']', depth, |json| match json.peek()? {
            Some(b'{') if depth == 0 => json.object(0),
            Some(_) if depth == 0 => {
                Err(Error::at(json.line, format!("expected an entry, {EXAMPLE}")))
            }
            _ => json.value(depth + 1),
        })
    }

    /// An entry, or an object around entries. Below the top it may also be about something else.
    fn object(&mut self, depth: usize) -> Result<(), Error> {
        let line = self.line;
        let object = parse::<Object>(self.input.window()?, line)?;
        let needs_entry =
            depth == 0 || object.as_ref().is_some_and(|(object, _)| object.is_part_of_entry());
        if let Some((object, length)) = object.filter(|(object, _)| object.is_entry()) {
            self.entries += 1;
            self.without_vlan += u64::from(!object.has_vlan());
            object.add_to(&mut self.table, line)?;
            self.consume(length);
            return Ok(());
        }

        let (entries, without_vlan, mut names_vlan) = (self.entries, self.without_vlan, false);
        self.items(b'}', depth, |json| {
            names_vlan |= header::role(&json.scalar::<String>()?).0 == Role::Vlan;
            json.expect(b':')?;
            json.value(depth + 1)
        })?;
        if needs_entry && self.entries == entries {
            Err(Error::at(line, format!("an entry needs an address and a port, {EXAMPLE}")))
        } else if names_vlan && self.without_vlan > without_vlan {
            Err(Error::at(line, "the VLAN stands outside the entries; put it into each"))
        } else {
            Ok(())
        }
    }
}

/// The value that starts `window` and its length, or `None` if it is longer than a line may be.
fn parse<'a, T: Deserialize<'a>>(window: &'a [u8], line: u32) -> Result<Option<(T, usize)>, Error> {
    let window = &window[..window.len().min(MAX_LINE)];
    let mut values = serde_json::Deserializer::from_slice(window).into_iter();
    match values.next() {
        Some(Ok(value)) => Ok(Some((value, values.byte_offset()))),
        Some(Err(error)) if !error.is_eof() => {
            let message = error.to_string();
            let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
            let line = line + error.line().saturating_sub(1) as u32;
            Err(Error::at(line, format!("bad JSON: {cause:.200}")))
        }
        _ if window.len() < MAX_LINE => Err(Error::at(line, CUT_SHORT)),
        _ => Ok(None),
    }
}
