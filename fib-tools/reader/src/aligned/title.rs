//! The VLAN that a title or a command names for the rows below it.

use xorfib_layout::Vlan;

use crate::{cells, shape};

#[derive(Clone, Copy, Default)]
pub(crate) struct Title {
    pub(super) vlan: Option<Vlan>,
}

impl Title {
    /// Takes in a line that is neither a header nor a row.
    pub fn read(&mut self, line: &str) {
        if shape::is_log_message(line) {
            return;
        }
        let words = line.split([' ', '\t', ':', '=']).filter(|word| !word.is_empty());
        let mut rest = words.skip_while(|word| !shape::is_any(word, &["vlan", "vlan-id"]));
        match (rest.nth(1), rest.next()) {
            // A list or a range of VLANs names none.
            (Some(id), None) => self.vlan = cells::vlan(id).ok().flatten(),
            (Some(_), Some(_)) => self.vlan = None,
            _ if shape::is_prompt(line) => self.vlan = None,
            _ => {}
        }
    }
}
