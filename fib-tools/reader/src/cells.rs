//! A row's cells by their roles, and the address in one.

use xorfib_layout::Mac;

use crate::{
    error::quote,
    header::Role,
    shape::{self, is_number},
};

/// A row of a table with columns: the text of each [`Role`] that the table has.
#[derive(Default)]
pub(crate) struct Cells<'a>([Option<&'a str>; Role::Other as usize + 1]);

impl<'a> Cells<'a> {
    /// Empty where the table has no such column.
    pub fn get(&self, role: Role) -> &'a str {
        self.0[role as usize].unwrap_or("")
    }

    pub fn has(&self, role: Role) -> bool {
        self.0[role as usize].is_some()
    }

    pub fn set(&mut self, role: Role, text: &'a str) {
        self.0[role as usize] = Some(text);
    }

    /// Whether the table is a Linux bridge's laid out in columns, as Cumulus prints it.
    pub fn are_of_linux(&self) -> bool {
        self.has(Role::Master) || self.has(Role::Tunnel)
    }
}

pub(crate) const AS_TEXT: &str = "format the column as text and export the table again";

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
