//! An entry, and a change to one.

use xorfib_layout::{Key, PortId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// It neither moves nor ages.
    Static,
    Dynamic,
    /// A bridge has it from a routing daemon, which also takes it away.
    External,
    /// A bridge's own address. Its frames belong to the host, whichever port it is on.
    Local,
    /// The host interface's address. It is like a static entry, but no command adds or removes it.
    Permanent,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry {
    pub port: PortId,
    pub kind: Kind,
    /// Whether the switch wants to hear of the address's next frame.
    pub probed: bool,
}

/// What became of one key. At least one side is `Some`, and they differ.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Change {
    pub key: Key,
    pub before: Option<Entry>,
    pub after: Option<Entry>,
}

impl Change {
    /// False if only the probe changed, which is nothing to an operator.
    pub fn is_visible(&self) -> bool {
        let visible = |entry: Option<Entry>| entry.map(|entry| (entry.port, entry.kind));
        visible(self.before) != visible(self.after)
    }
}
