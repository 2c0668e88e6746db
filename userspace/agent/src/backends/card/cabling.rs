//! Which interface is which of the card's ports. No I/O.

use std::collections::BTreeMap;

use xorfib_layout::PortId;
use xorfib_net::Link;
use xorfib_nic::CardPort;

pub struct Cabling {
    /// The interface at each of the card's ports. A cable does not move when its port is deleted.
    names: BTreeMap<CardPort, String>,
    /// A port keeps its place when its interface is renamed.
    places: BTreeMap<PortId, CardPort>,
    /// The interfaces of `--port`, to guess by. `None` with `--fpga-port`.
    declared: Option<Vec<String>>,
}

impl Cabling {
    pub fn new(names: BTreeMap<CardPort, String>, declared: Vec<String>) -> Self {
        Self { declared: names.is_empty().then_some(declared), names, places: BTreeMap::new() }
    }

    pub fn is_guessed(&self) -> bool {
        self.declared.is_some()
    }

    /// The card's port for the switch's port `id`, whose interface this is.
    pub fn place(&mut self, id: PortId, link: &Link) -> Option<CardPort> {
        if let Some(&at) = self.places.get(&id) {
            return Some(at);
        }
        let named = self.names.iter().find(|(_, name)| link.is_called(name)).map(|(&at, _)| at);
        let at = named.or_else(|| self.guess(id, link))?;
        if self.places.values().any(|&taken| taken == at) {
            return None;
        }
        self.names.entry(at).or_insert_with(|| link.name.clone());
        self.places.insert(id, at);
        Some(at)
    }

    pub fn forget(&mut self, id: PortId) {
        self.places.remove(&id);
    }

    /// The port's own number, unless the order of `--port` or an earlier port says otherwise.
    fn guess(&self, id: PortId, link: &Link) -> Option<CardPort> {
        let declared = self.declared.as_ref()?;
        let agrees = match declared.iter().position(|name| link.is_called(name)) {
            Some(position) => position == id.index(),
            None => id.index() >= declared.len(),
        };
        Some(CardPort(id.0)).filter(|at| agrees && !self.names.contains_key(at))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn place(cabling: &mut Cabling, id: u16, name: &str) -> Option<u16> {
        cabling.place(PortId(id), &Link { name: name.into(), ..Link::default() }).map(|at| at.0)
    }

    #[test]
    fn named_interfaces_keep_their_places_whatever_their_numbers() {
        let mut cabling = Cabling::new([(CardPort(2), "a".into())].into(), Vec::new());
        assert_eq!(place(&mut cabling, 2, "b"), None);
        assert_eq!(place(&mut cabling, 0, "a"), Some(2));
        assert_eq!(place(&mut cabling, 0, "renamed"), Some(2));
        assert_eq!(place(&mut cabling, 1, "a"), None);
    }

    #[test]
    fn a_guess_never_gives_one_interfaces_place_to_another() {
        let guessing = || Cabling::new(BTreeMap::new(), vec!["p1".into()]);
        let mut cabling = guessing();
        assert_eq!(
            [(0, "p1"), (1, "p2")].map(|(id, name)| place(&mut cabling, id, name)),
            [Some(0), Some(1)]
        );
        [0, 1].into_iter().for_each(|id| cabling.forget(PortId(id)));
        assert_eq!(
            [(0, "p4"), (1, "p5")].map(|(id, name)| place(&mut cabling, id, name)),
            [None; 2]
        );
        assert_eq!(place(&mut cabling, 2, "p1"), Some(0));

        // After a restart, only the order of --port shows that the numbers have drifted.
        let mut cabling = guessing();
        assert_eq!(
            [(0, "p4"), (2, "p1")].map(|(id, name)| place(&mut cabling, id, name)),
            [None; 2]
        );
    }
}
