//! What a row's cells mean, once it is known which cell is which.

use xorfib_layout::{Key, Mac, Vlan};

use crate::{
    Error, Reason, State,
    builder::{Builder, Verdict, multicast},
    error::quote,
    header::Role,
    shape::{self, has_digit, is_any, is_blank, is_number},
};

/// A row of a table with columns: the text of each [`Role`], empty where there is none.
#[derive(Default)]
pub(crate) struct Cells<'a>([&'a str; Role::Other as usize + 1]);

impl<'a> Cells<'a> {
    pub fn get(&self, role: Role) -> &'a str {
        self.0[role as usize]
    }

    pub fn set(&mut self, role: Role, text: &'a str) {
        self.0[role as usize] = text;
    }

    /// With `named_vlans`, a VLAN may be a name that gives no ID.
    pub fn verdict(
        &self,
        line: u32,
        named_vlans: bool,
        table: &mut Builder,
    ) -> Result<Verdict<'a>, Error> {
        let at = |cause| Error::at(line, cause);
        let mac = mac(self.get(Role::Mac)).map_err(at)?;
        if let Some(reason) = multicast(mac).or_else(|| self.not_forwarded()) {
            return Ok(Verdict::Skip(reason));
        }
        let port = self.get(Role::Port);
        if is_date(port) {
            let port = quote(port);
            return Err(at(format!("a spreadsheet made a date of port {port}; {AS_TEXT}")));
        }
        if port.ends_with('/') {
            return Err(at(format!("port {} is cut short", quote(port))));
        }
        let text = self.get(Role::Vlan);
        let vlan = match vlan_in_name(text) {
            Some(id) => {
                table.note(line, text, "took VLAN IDs from the VLANs' names");
                vlan(id)
            }
            // A routed port stands for its own VLAN, in short: `Te5/1`.
            None if abbreviates(text, port) => Ok(None),
            None if named_vlans && is_vlan_name(text) => {
                table.note(
                    line,
                    text,
                    "a VLAN's name gives no ID, so its rows were read without a VLAN",
                );
                Ok(None)
            }
            None => vlan_cell(text),
        };
        let (key, state) = (Key::new(mac, vlan.map_err(at)?), self.state());
        if state.is_none() && !is_blank(self.get(Role::Type)) {
            table.note(
                line,
                self.get(Role::Type),
                "an unknown type was read as neither static nor dynamic",
            );
        }
        Ok(Verdict::Keep { key, port, state })
    }

    fn not_forwarded(&self) -> Option<Reason> {
        let (port, kind) = (self.get(Role::Port), self.get(Role::Type));
        if is_blank(port) && !shape::is_local_word(kind) {
            Some(Reason::NoPort)
        } else if shape::is_pseudo_port(port) || is_any(kind, &["blackhole", "drop", "discard"]) {
            Some(Reason::PseudoPort)
        } else if is_port_list(port) {
            Some(Reason::SeveralPorts)
        } else if shape::is_local_word(kind)
            || shape::yes_or_no(self.get(Role::Local)) == Some(true)
        {
            Some(Reason::Local)
        } else {
            None
        }
    }

    pub fn state(&self) -> Option<State> {
        let [kind, flags, age] = [Role::Type, Role::Flags, Role::Age].map(|role| self.get(role));
        let said = kind.split([' ', '-', '_', ',', '(', ')']).find_map(shape::state_word);
        let fixed = shape::yes_or_no(self.get(Role::Static));
        let fixed = fixed.map(|fixed| if fixed { State::Static } else { State::Dynamic });
        // Juniper's flags are capitals, and Extreme's small letters; both put the state first.
        said.or(fixed).or_else(|| match flags.as_bytes() {
            [b'S' | b's', b'E' | b'e', ..] => None,
            [b'D' | b'd', ..] => Some(State::Dynamic),
            [b'S' | b's' | b'P' | b'p', ..] => Some(State::Static),
            _ if is_any(age, &["static"]) => Some(State::Static),
            // Only a learned entry ages. `brctl` prints 0.00 for a static one.
            _ => (kind.is_empty() && has_digit(age) && shape::is_time(age) && age != "0.00")
                .then_some(State::Dynamic),
        })
    }
}

const AS_TEXT: &str = "format the column as text and export the table again";

pub(crate) fn mac(text: &str) -> Result<Mac, String> {
    text.parse().map_err(|error| {
        let whole = text.strip_suffix(".0").or_else(|| text.strip_suffix(".00")).unwrap_or(text);
        if text.is_empty() {
            "the row has no MAC address".into()
        } else if shape::is_scientific(text) || is_number(whole) {
            let text = quote(text);
            format!("{text} is not a MAC address; if a spreadsheet made it a number, {AS_TEXT}")
        } else {
            format!("{} is {error}", quote(text))
        }
    })
}

/// A VLAN ID in digits.
pub(crate) fn vlan(text: &str) -> Result<Option<Vlan>, String> {
    match text.parse().ok().and_then(Vlan::new) {
        Some(vlan) if !text.starts_with('+') => Ok(Some(vlan)),
        _ => Err(format!("VLAN {} is not a number from 1 to 4094", quote(text))),
    }
}

/// A VLAN as tables write it: `10`, `10.0`, Huawei's `10/-/-` or Extreme's `users(0010)`. Open
/// vSwitch writes 0 for none.
fn vlan_cell(text: &str) -> Result<Option<Vlan>, String> {
    if is_no_vlan(text) {
        Ok(None)
    } else if is_vlan_name(text) {
        Err(format!("VLAN {} is a name; put the VLAN's ID in its place", quote(text)))
    } else {
        vlan(vlan_id(text))
    }
}

fn is_no_vlan(text: &str) -> bool {
    is_blank(vlan_id(text)) || is_any(text, &["0", "0.0", "all", "untagged"])
}

fn is_vlan_name(text: &str) -> bool {
    vlan_id(text).starts_with(char::is_alphabetic) && !is_no_vlan(text)
}

/// The part of a VLAN cell that should be the ID.
pub(crate) fn vlan_id(text: &str) -> &str {
    // Brocade tells a VLAN from a bridge domain with `(V)`.
    let text = text.strip_suffix(" (V)").unwrap_or(text);
    if let Some((_, tag)) = text.strip_suffix(')').and_then(|text| text.rsplit_once('(')) {
        return tag.trim();
    }
    match text.split_once(['/', '.', ',']) {
        Some((id, "0" | "00")) if !text.contains('/') => id,
        Some((id, rest)) if id == "-" || rest.starts_with('-') => id,
        _ => text,
    }
}

/// The ID in a name such as `Vlan100`, `v100` or `default`.
pub(crate) fn vlan_in_name(name: &str) -> Option<&str> {
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    let id = &name[stem.len()..];
    if is_any(name, &["default"]) {
        return Some("1");
    }
    (vlan(id).is_ok() && is_any(stem.trim_end_matches(['-', '_', ' ']), &["vlan", "vl", "v"]))
        .then_some(id)
}

fn abbreviates(short: &str, port: &str) -> bool {
    let number = short.trim_start_matches(char::is_alphabetic);
    let stem = &short[..short.len() - number.len()];
    !stem.is_empty() && has_digit(number) && port.starts_with(stem) && port.ends_with(number)
}

/// The type that RouterOS's flags stand for. Its `L` is not Juniper's, which means learned here.
pub(crate) fn router_os_type(flags: &str) -> &'static str {
    let meanings = [('L', "self"), ('X', "discard"), ('I', "discard"), ('D', "dynamic")];
    meanings.into_iter().find(|&(flag, _)| flags.contains(flag)).map_or("", |(_, word)| word)
}

/// `Gi1,Gi2` and `Po1 Po2` are lists; `Gi 1/1`, `vPC Peer-Link` and `Room 1, left` are names.
fn is_port_list(text: &str) -> bool {
    let is_port = |word: &str| has_digit(word) || shape::is_pseudo_port(word);
    let mut ports = text.split([',', ';', ' ']).filter(|port| !port.is_empty());
    let spaced = ports.clone().all(is_port) && !text.contains("/ ") && ports.nth(1).is_some();
    spaced || (text.contains(',') && text.split_terminator(',').all(|port| is_port(port.trim())))
}

/// What spreadsheets make of ports such as `1/2` and `1/1/30`: `2-Jan`, `2030-01-01`, `1/1/2030`.
fn is_date(text: &str) -> bool {
    const MONTHS: [&str; 12] =
        ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
    let is_year = |part: &str| part.len() == 4 && matches!(part.parse(), Ok(1930..=2099));
    let is_short = |part: &str| part.len() <= 2 && is_number(part);
    let mut parts = text.split(['-', '/', '.']);
    match [parts.next(), parts.next(), parts.next(), parts.next()] {
        [Some(a), Some(b), None, _] => {
            (is_short(a) && is_any(b, &MONTHS)) || (is_any(a, &MONTHS) && is_short(b))
        }
        [Some(a), Some(b), Some(c), None] => {
            is_short(b) && ((is_year(a) && is_short(c)) || (is_short(a) && is_year(c)))
        }
        _ => false,
    }
}
