//! Which host has which address, and the switch's configuration that follows from that.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt::Write,
    path::Path,
};

use anyhow::{Result, ensure};
use xorfib_layout::{Key, Mac, Vlan};
use xorfib_reader::{MacTable, State, show_line};
use xorfib_testbed::port_name;

/// The host that sends the frames. It has no entries, and is in every VLAN.
pub const SENDER: usize = 1;
const GENERATED_ENTRIES: usize = 100_000;
const GENERATED_PORTS: usize = 8;
/// With fewer, a flooded frame would look like a forwarded one.
const FEWEST_RECEIVERS: usize = 2;
/// Each takes a namespace. Further ports of a file share these.
const MOST_RECEIVERS: usize = 128;

pub struct Plan {
    /// Where the entries came from, in words.
    pub origin: String,
    /// The host of each entry.
    pub entries: BTreeMap<Key, usize>,
    /// The hosts of each VLAN but the sender. A VLAN-unaware switch has the one VLAN `None`.
    pub members: BTreeMap<Option<Vlan>, BTreeSet<usize>>,
    pub hosts: usize,
}

impl Plan {
    pub fn generated() -> Self {
        let mut entries = BTreeMap::new();
        while entries.len() < GENERATED_ENTRIES {
            let host = SENDER + fastrand::usize(1..=GENERATED_PORTS);
            entries.insert(Key::new(random_mac(), None), host);
        }
        Self::new("generated at random".to_owned(), entries, GENERATED_PORTS)
    }

    pub fn of_table(path: &Path, table: &MacTable) -> Result<Self> {
        ensure!(
            !table.rows.is_empty(),
            "{} has no unicast entry to send frames to (rows skipped: {})",
            path.display(),
            table.skipped
        );
        let receivers = table.ports.len().clamp(FEWEST_RECEIVERS, MOST_RECEIVERS);
        let default = table.rows.iter().find_map(|row| row.key.vlan()).and(Some(Vlan::DEFAULT));
        let entries = table.rows.iter().map(|row| {
            let key = Key::new(row.key.mac(), row.key.vlan().or(default));
            (key, SENDER + 1 + row.port as usize % receivers)
        });
        let dynamic = table.rows.iter().filter(|row| row.state == Some(State::Dynamic)).count();
        let origin = format!(
            "from {} ({} dynamic there; rows skipped: {})",
            path.display(),
            crate::output::grouped(dynamic as u64),
            table.skipped
        );
        Ok(Self::new(origin, entries.collect(), receivers))
    }

    fn new(origin: String, entries: BTreeMap<Key, usize>, receivers: usize) -> Self {
        let mut members = BTreeMap::<_, BTreeSet<_>>::new();
        for (key, &host) in &entries {
            members.entry(key.vlan()).or_default().insert(host);
        }
        let hosts = SENDER + receivers;
        for (_, all) in members.iter_mut().filter(|&(&vlan, _)| tag(vlan).is_none()) {
            all.extend(SENDER + 1..=hosts);
        }
        Self { origin, entries, members, hosts }
    }

    /// How many VLANs have entries; none on a VLAN-unaware switch.
    pub fn vlans(&self) -> usize {
        self.members.keys().flatten().count()
    }

    /// The agent's configuration file.
    pub fn config(&self) -> String {
        let aware = self.vlans() > 0;
        let capacity = self.entries.len();
        let mut text = format!("hook = \"xdp\"\nvlan-aware = {aware}\ncapacity = {capacity}\n");
        for host in 1..=self.hosts {
            text += &format!("[[port]]\nname = \"{}\"\n", port_name(host));
            if aware {
                let own =
                    self.members.iter().filter(|(_, all)| host == SENDER || all.contains(&host));
                let tagged: Vec<_> =
                    own.filter_map(|(&vlan, _)| Some(tag(vlan)?.to_string())).collect();
                text += &format!("pvid = 1\nuntagged = [\"1\"]\ntagged = {tagged:?}\n");
            }
        }
        text
    }

    /// The entries, for `import`.
    pub fn lines(&self) -> String {
        self.entries.iter().fold(String::new(), |mut text, (&key, &host)| {
            // A string has no way to fail.
            let _ = writeln!(text, "{}", show_line(key, &port_name(host), Some(State::Dynamic)));
            text
        })
    }

    /// Keys that are no entry, spread evenly over the VLANs.
    pub fn strangers(&self) -> impl Iterator<Item = Key> {
        let keys = self.members.keys().cycle().map(|&vlan| Key::new(random_mac(), vlan));
        keys.filter(|key| !self.entries.contains_key(key))
    }
}

/// The tag that a VLAN's frames carry. Every host is in the default VLAN, untagged.
pub fn tag(vlan: Option<Vlan>) -> Option<u16> {
    vlan.filter(|&vlan| vlan != Vlan::DEFAULT).map(Vlan::id)
}

/// A locally administered unicast address.
fn random_mac() -> Mac {
    Mac::from_u64(0x0600_0000_0000 | fastrand::u64(..1 << 40))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plan(text: &str) -> Result<Plan> {
        Plan::of_table(Path::new("table"), &xorfib_reader::read(text.as_bytes())?)
    }

    #[test]
    fn a_port_is_in_the_vlans_of_its_entries_and_the_default_one() {
        let plan = plan("02:00:00:00:00:01 dev a vlan 7\n02:00:00:00:00:01 dev b\n").unwrap();
        let members = [(Vlan::new(1), [2, 3].into()), (Vlan::new(7), [2].into())];
        assert_eq!(plan.members, members.into());
        assert_eq!(plan.config().matches("tagged = [\"7\"]").count(), 2);
    }

    #[test]
    fn ports_past_the_limit_share_hosts() {
        let line = |port| format!("{} dev e{port}\n", Mac::from_u64(port));
        let plan = plan(&(1..=2000).map(line).collect::<String>()).unwrap();
        assert_eq!(plan.entries.values().max(), Some(&plan.hosts));
        assert_eq!((plan.entries.len(), plan.hosts), (2000, SENDER + MOST_RECEIVERS));
    }

    #[test]
    fn a_table_without_entries_is_refused() {
        let error = plan("01:00:5e:00:00:01 dev a\n").err().unwrap();
        assert!(error.to_string().contains("1 multicast"), "{error}");
    }
}
