//! The JSON of `fibctl -j show` and `bridge -j fdb show`: an array of entries, or one to a line.
//!
//! The array's brackets and commas are walked here and each entry goes to `serde_json` alone, so
//! that a file of any size takes little memory and every entry has a line number.

use std::{borrow::Cow, fmt};

use serde::{
    Deserialize, Deserializer,
    de::{self, IgnoredAny, MapAccess, Visitor},
};

use crate::{
    Error, Format, MAX_LINE, MacTable,
    builder::Builder,
    cells,
    error::quote,
    header::{self, Role},
    input::Input,
    lines::Lines,
    shape,
    show::Entry,
};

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
    let mut json = Json { input, line, table: Builder::new() };
    loop {
        match json.peek()? {
            Some(b'{') if recognises(json.input.window()?) => json.entry()?,
            Some(b'[') if recognises(json.input.window()?) => json.array()?,
            _ => break,
        }
    }
    let mut rest = Lines::new(json.input)?.starting_at(json.line);
    while let Some(line) = rest.next()? {
        let is_row = shape::words(&line.text).any(shape::resembles_mac);
        if is_row || !(line.text.trim().is_empty() || shape::is_remark(&line.text)) {
            return Err(Error::at(line.number, format!("{} follows the JSON", quote(&line.text))));
        }
    }
    json.table.finish(Format::Json)
}

struct Json<'a> {
    input: Input<'a>,
    line: u32,
    table: Builder,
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

    fn array(&mut self) -> Result<(), Error> {
        self.consume(1);
        let mut after_entry = false;
        loop {
            let next = self.peek()?;
            match next {
                Some(b'{') if !after_entry => self.entry()?,
                Some(b',') if after_entry => self.consume(1),
                Some(b']') => break,
                None => return Err(Error::at(self.line, CUT_SHORT)),
                _ if after_entry => {
                    return Err(Error::at(self.line, "bad JSON: expected `,` or `]`"));
                }
                _ => return Err(Error::at(self.line, format!("expected an entry, {EXAMPLE}"))),
            }
            after_entry = next == Some(b'{');
        }
        self.consume(1);
        Ok(())
    }

    fn entry(&mut self) -> Result<(), Error> {
        let line = self.line;
        let window = self.input.window()?;
        let window = &window[..window.len().min(MAX_LINE)];
        let mut objects = serde_json::Deserializer::from_slice(window).into_iter::<Object>();
        let object = match objects.next() {
            Some(Ok(object)) => object,
            Some(Err(error)) if !error.is_eof() => {
                let message = error.to_string();
                let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
                let line = line + error.line().saturating_sub(1) as u32;
                return Err(Error::at(line, format!("bad JSON: {cause:.200}")));
            }
            _ if window.len() < MAX_LINE => return Err(Error::at(line, CUT_SHORT)),
            _ => return Err(Error::at(line, format!("an entry is over {MAX_LINE} bytes long"))),
        };
        object.add_to(&mut self.table, line)?;
        let length = objects.byte_offset();
        self.consume(length);
        Ok(())
    }
}

const CUT_SHORT: &str = "the JSON is cut short";
const EXAMPLE: &str = r#"such as {"mac": "02:aa:00:00:00:08", "ifname": "p1"}"#;

#[derive(Default)]
struct Object<'a> {
    /// The address, VLAN, port and state, by [`Role`], each with the rank of the key that gave it.
    fields: [(header::Rank, Option<Cow<'a, str>>); Role::Type as usize + 1],
    entry: Entry<'a>,
}

impl Object<'_> {
    fn add_to(self, table: &mut Builder, line: u32) -> Result<(), Error> {
        let at = |cause| Error::at(line, cause);
        let ([mac, vlan, port, state], mut entry) = (self.fields.map(|(_, text)| text), self.entry);
        let (Some(mac), Some(port)) = (mac, port) else {
            return Err(at(format!("an entry needs an address and a port, {EXAMPLE}")));
        };
        let mac = cells::mac(mac.trim()).map_err(at)?;
        entry.port = Some(port);
        if let Some(vlan) = vlan.filter(|vlan| !vlan.is_empty()) {
            entry.vlan = cells::vlan(vlan.trim()).map_err(at)?;
        }
        match state.as_deref().map(str::trim) {
            None => {}
            Some("") => entry.bridged = true,
            Some(state) if entry.set_state(state).map_err(at)? => {}
            Some(state) => {
                return Err(at(format!("state {} is not static or dynamic", quote(state))));
            }
        }
        table.add(line, entry.verdict(mac).map_err(at)?)
    }
}

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'de> Visitor<'de> for Object<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an entry")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        const OWN: header::Rank = header::Rank::MAX;
        while let Some(Scalar(key)) = map.next_key()? {
            let key = key.unwrap_or_default();
            let (role, rank) = match &*key {
                "mac" => (Role::Mac, OWN),
                "ifname" => (Role::Port, OWN),
                "vlan" => (Role::Vlan, OWN),
                "state" => (Role::Type, OWN),
                "flags" | "master" => (Role::Other, 0),
                other => header::role(other),
            };
            self.entry.remote |= matches!(&*key, "dst" | "nhid");
            match self.fields.get_mut(role as usize) {
                Some(field) if field.0 < rank => *field = (rank, map.next_value::<Scalar>()?.0),
                Some(field) if field.0 == rank => {
                    let cause = format_args!("{} repeats what another key gave", quote(&key));
                    return Err(de::Error::custom(cause));
                }
                _ => drop(map.next_value::<IgnoredAny>()?),
            }
        }
        Ok(self)
    }
}

/// A string or a number as text, or nothing for `null`.
struct Scalar<'a>(Option<Cow<'a, str>>);

impl<'de> Deserialize<'de> for Scalar<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self(None))
    }
}

impl<'de> Visitor<'de> for Scalar<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a string or a number from 0 up")
    }

    fn visit_borrowed_str<E>(self, text: &'de str) -> Result<Self, E> {
        Ok(Self(Some(text.into())))
    }

    fn visit_str<E>(self, text: &str) -> Result<Self, E> {
        Ok(Self(Some(text.to_owned().into())))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Self, E> {
        Ok(Self(Some(number.to_string().into())))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Self, E> {
        Ok(Self(Some(number.to_string().into())))
    }

    fn visit_unit<E>(self) -> Result<Self, E> {
        Ok(self)
    }
}
