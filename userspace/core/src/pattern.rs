//! Shell-style patterns for the names of interfaces.

pub struct Pattern(glob::Pattern);

impl Pattern {
    /// `None` for a plain name. As in the shell, that may have a `[` which is never closed.
    pub fn new(text: &str) -> Option<Self> {
        if !text.contains(['*', '?', '[']) {
            return None;
        }
        // The crate gives `**` a meaning for paths, and knows only `!` for a negated class.
        let mut letters: Vec<_> = text.replace("[^", "[!").chars().collect();
        letters.dedup_by(|one, other| (*one, *other) == ('*', '*'));
        glob::Pattern::new(&String::from_iter(letters)).ok().map(Self)
    }

    pub fn matches(&self, name: &str) -> bool {
        self.0.matches(name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_matches_whole_names_as_the_shell_does() {
        for (pattern, yes, no) in [
            ("vnet*", "vnet", "xvnet0"),
            ("vnet**", "vnet10", "Vnet1"),
            ("*-vm", "a.b-vm", "a-vm0"),
            ("tap?", "tapé", "tap10"),
            ("p[1-3]", "p2", "p4"),
            ("p[!1]", "p2", "p1"),
            ("p[^1]", "p2", "p1"),
        ] {
            let pattern = Pattern::new(pattern).unwrap();
            assert!(pattern.matches(yes) && !pattern.matches(no), "{yes}, {no}");
        }
        assert!(Pattern::new("eth0").or(Pattern::new("eth[")).is_none());
    }
}
