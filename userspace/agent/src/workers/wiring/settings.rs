//! The settings that a port needs of its interface. What each was before is noted in the pin folder.

use anyhow::{Context, Result};
use xorfib_datapath::Pins;
use xorfib_net::{Ethtool, Link, Netlink};

/// Notes in the pin folder, besides those of offloads.
const PROMISCUOUS: &str = "promiscuous";
const PRESENT: &str = "present";
const GIVEN_MTU: &str = "mtu";

/// Merged frames cannot be split again as they were, and unknown VLANs must reach the program.
pub const FOR_ANY_HOOK: [&str; 3] = ["rx-lro", "rx-vlan-filter", "rx-vlan-stag-filter"];
/// XDP sees only the frame's bytes, so tags must stay in them. Drivers refuse XDP with the last.
pub const FOR_XDP: [&str; 3] = ["rx-vlan-hw-parse", "rx-vlan-stag-hw-parse", "rx-gro-hw"];

pub struct Settings {
    pub ethtool: Ethtool,
    netlink: Netlink,
}

impl Settings {
    pub fn open() -> Result<Self> {
        Ok(Self {
            ethtool: Ethtool::open().context("cannot open an ethtool socket")?,
            netlink: Netlink::open().context("cannot open a netlink socket")?,
        })
    }

    pub fn make_promiscuous(&mut self, pins: &Pins, link: &Link) -> Result<()> {
        pins.remember(link.index, PROMISCUOUS, link.promiscuous)?;
        if link.promiscuous {
            return Ok(());
        }
        self.netlink.set_promiscuous(link.index, true).context("cannot make it promiscuous")
    }

    pub fn has_made_promiscuous(pins: &Pins, ifindex: u32) -> bool {
        pins.remembered(ifindex).iter().any(|(note, _)| note == PROMISCUOUS)
    }

    /// Those that are fixed stay on. A fixed filter is open while the port is promiscuous, and the
    /// plan knows of fixed tag stripping.
    pub fn switch_off(&mut self, pins: &Pins, ifindex: u32, offloads: [&str; 3]) -> Result<()> {
        let features = self.ethtool.features(ifindex).context("cannot read its offloads")?;
        let mut wanted = Vec::new();
        for name in offloads {
            if features.get(name).is_some_and(|feature| feature.active && feature.changeable) {
                pins.remember(ifindex, name, true)?;
                wanted.push((name, false));
            }
        }
        self.ethtool.set_features(ifindex, &wanted).context("cannot change its offloads")
    }

    pub fn adopt(pins: &Pins, ifindex: u32) -> Result<()> {
        pins.remember(ifindex, PRESENT, false)
    }

    /// An MTU other than the last that was given, or at first the kernel's own, was set by hand.
    pub fn offer_mtu(&mut self, pins: &Pins, host: u32, mtu: u32) -> Result<()> {
        let Some(Link { mtu: present, parent: Some(port), .. }) = self.netlink.link(host)? else {
            return Ok(());
        };
        let given = pins.note(port, GIVEN_MTU).and_then(|note| note.parse().ok());
        if present == mtu || present != given.unwrap_or(libc::ETH_DATA_LEN.cast_unsigned()) {
            return Ok(());
        }
        self.netlink.set_mtu(host, mtu)?;
        pins.set_note(port, GIVEN_MTU, Some(&mtu.to_string()))
    }

    /// Puts the chosen settings back as they were.
    pub fn restore(&mut self, pins: &Pins, ifindex: u32, chosen: fn(&str) -> bool) -> Result<()> {
        let mut notes = pins.remembered(ifindex);
        notes.retain(|(setting, _)| chosen(setting));
        if notes.iter().any(|(setting, _)| setting == PRESENT) {
            return Ok(self.netlink.delete_link(ifindex)?);
        }
        let mut offloads = Vec::new();
        for (setting, was) in &notes {
            match setting.as_str() {
                PROMISCUOUS => self.netlink.set_promiscuous(ifindex, *was)?,
                offload => offloads.push((offload, *was)),
            }
        }
        self.ethtool.set_features(ifindex, &offloads)?;
        notes.iter().try_for_each(|(setting, _)| pins.forget_setting(ifindex, setting))
    }
}
