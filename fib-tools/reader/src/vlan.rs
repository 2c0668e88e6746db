//! VLANs as tables write them: `10`, `10.0`, Huawei's `10/-/-`, Extreme's `users(0010)`, or a name.

use xorfib_layout::Vlan;

use crate::{
    Error,
    builder::Builder,
    error::quote,
    shape::{is_any, is_blank},
};

/// The VLAN in a cell. With `named`, it may be a name that gives no ID.
pub(crate) fn read(
    text: &str,
    named: bool,
    line: u32,
    table: &mut Builder,
) -> Result<Option<Vlan>, Error> {
    let vlan = if let Some(number) = id_in_name(text) {
        table.note(line, text, "took VLAN IDs from the VLANs' names");
        id(number)
    } else if is_none(text) {
        Ok(None)
    } else if !is_name(text) {
        id(id_part(text))
    } else if named {
        table.note(line, text, "a VLAN's name gives no ID, so its rows were read without a VLAN");
        Ok(None)
    } else {
        Err(format!("VLAN {} is a name; put the VLAN's ID in its place", quote(text)))
    };
    vlan.map_err(|cause| Error::at(line, cause))
}

/// A VLAN ID in digits.
pub(crate) fn id(text: &str) -> Result<Option<Vlan>, String> {
    match text.parse().ok().and_then(Vlan::new) {
        Some(vlan) if !text.starts_with('+') => Ok(Some(vlan)),
        _ => Err(format!("VLAN {} is not a number from 1 to 4094", quote(text))),
    }
}

/// Open vSwitch writes 0 for none, and NAPALM -1.
pub(crate) fn is_none(text: &str) -> bool {
    is_blank(id_part(text)) || is_any(text, &["0", "0.0", "-1", "-1.0", "all", "untagged"])
}

pub(crate) fn is_name(text: &str) -> bool {
    !text.starts_with(|c: char| c.is_ascii_digit())
        && id_part(text).starts_with(char::is_alphabetic)
        && !is_none(text)
}

/// The part of a cell that should be the ID.
pub(crate) fn id_part(text: &str) -> &str {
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
pub(crate) fn id_in_name(name: &str) -> Option<&str> {
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    let number = &name[stem.len()..];
    if is_any(name, &["default"]) {
        return Some("1");
    }
    (is_any(stem.trim_end_matches(['-', '_', ' ']), &["vlan", "vl", "v"]) && id(number).is_ok())
        .then_some(number)
}
