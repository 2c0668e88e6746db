//! Setting up each kind of switch on a bed, with the same static entries.

use std::{any::Any, fmt, fs};

use anyhow::Result;
use aya::maps::{Array, DevMap, MapData};
use xorfib_abi::{
    Membership, Port,
    bench::{self, HOSTS},
};
use xorfib_datapath::{Maps, Mode, Table};
use xorfib_layout::{Code, Geometry, Key, PortId};
use xorfib_net::{Ethtool, FdbKind};
use xorfib_testbed::{Agent, Bed, host_mac, port_name};

use super::cases::{VID, Wiring};
use crate::kernel::{learning::Churn, programs::Programs, rig::succeed};

/// The hosts between which addresses move in [`Wiring::Movers`].
pub const MOVERS: [usize; 2] = [5, 6];

/// Why this machine cannot run a peer. The others are measured without it.
#[derive(Debug)]
pub struct Unavailable(pub &'static str);

impl fmt::Display for Unavailable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }
}

impl std::error::Error for Unavailable {}

/// What a switch needs kept for as long as it is to forward.
pub type Parts = Box<dyn Any>;

pub struct Setup<'a> {
    pub bed: &'a Bed,
    pub wiring: Wiring,
    pub entries: u32,
}

impl Setup<'_> {
    /// Each key, and the number of its host.
    pub fn entries(&self) -> impl ExactSizeIterator<Item = (Key, usize)> + use<> {
        let vid = self.wiring.vid();
        let key = move |index| Key::with_vid(bench::key(index).mac(), vid);
        (0..self.entries).map(move |index| (key(index), (index % HOSTS) as usize + 1))
    }

    fn ifindices(&self) -> Result<Vec<u32>> {
        self.bed.hosts().map(|host| Ok(self.bed.switch().link(&port_name(host))?.index)).collect()
    }

    /// The words by which `fibctl` and `bridge` put each port into the VLAN.
    fn vlan_commands(&self) -> impl Iterator<Item = String> {
        self.bed.hosts().filter(|_| self.wiring == Wiring::Vlan).map(|host| {
            let access = if self.wiring.is_trunk(host) { "" } else { " pvid untagged" };
            format!("vlan add dev {} vid {VID}{access}", port_name(host))
        })
    }

    pub fn xorfib(&self, bits: u32) -> Result<Parts> {
        let bed = self.bed;
        let (room, vlans, vlan) = match self.wiring {
            Wiring::Movers => (Churn::ADDRESSES as u32 + 1, "", String::new()),
            Wiring::Vlan => (0, " --vlan-aware", format!(" vlan {VID}")),
            _ => (0, "", String::new()),
        };
        let options = format!("--cell-bits {bits} --capacity {}{vlans}", self.entries + room);
        let agent = Agent::start(bed, options.split(' '))?;
        let fibctl = |words: String| succeed(bed.fibctl()?.args(words.split(' ')));
        for host in bed.hosts() {
            let hook = if self.wiring.is_nic(host) { "xdp" } else { "tc" };
            fibctl(format!("port add {} hook {hook}", port_name(host)))?;
        }
        self.vlan_commands().try_for_each(fibctl)?;
        if self.wiring == Wiring::Movers {
            fibctl(format!("add {} dev {}", host_mac(MOVERS[0]), port_name(MOVERS[0])))?;
        }
        let line = |(key, host): (Key, _)| format!("{} dev p{host}{vlan} static\n", key.mac());
        let file = bed.path("entries");
        fs::write(&file, self.entries().map(line).collect::<String>())?;
        succeed(bed.fibctl()?.arg("import").arg(&file))?;
        fs::remove_file(file)?;
        Ok(Box::new(agent))
    }

    pub fn hash_map(&self) -> Result<Parts> {
        let mode = Mode { vlan_aware: self.wiring == Wiring::Vlan, ..Mode::default() };
        let (maps, id) = (Maps::new(mode, None)?, |host: usize| PortId(host as u16 - 1));
        for (host, ifindex) in self.bed.hosts().zip(self.ifindices()?) {
            self.bed.switch().run(|| maps.bind(id(host), ifindex))?;
            let xdp = if self.wiring.is_nic(host) { Port::XDP_OUT } else { 0 };
            let flags = Port::LIVE | Port::UP | Port::LEARN | Port::FLOOD | xdp;
            maps.set_port(id(host), Port::new(flags, VID, 1500));
            let part =
                if self.wiring.is_trunk(host) { Membership::TAGGED } else { Membership::UNTAGGED };
            maps.set_vlans(id(host), |vid| if vid == VID { part } else { Membership::NONE });
        }
        let geometry = Geometry { seed: 0, segment: 1, bits: 32 };
        let unused = Table::load(&maps, geometry, &vec![0; geometry.byte_len()])?;
        let codes = self.entries().map(|(key, host)| (key, Code::new(id(host), false).0));
        let (mut programs, _) = Programs::with_hash_map(&maps, &unused, codes)?;
        self.attach(&mut programs, "hash_map_xdp", "hash_map_tc")?;
        Ok(Box::new((programs, maps)))
    }

    pub fn no_lookup(&self) -> Result<Parts> {
        let (mut programs, ifindices) = (Programs::new()?, self.ifindices()?);
        let mut devices: DevMap<MapData> = programs.take_map("PARTNER_DEVICES")?;
        let mut partners: Array<MapData, u32> = programs.take_map("PARTNERS")?;
        for (index, &ifindex) in ifindices.iter().enumerate() {
            let partner = ifindices[index ^ 1];
            partners.set(ifindex, partner, 0)?;
            // With no entry, XDP leaves the frame to tc.
            if self.wiring.is_nic((index ^ 1) + 1) {
                self.bed.switch().run(|| devices.set(ifindex, partner, None, 0))?;
            }
        }
        self.attach(&mut programs, "no_lookup_xdp", "no_lookup_tc")?;
        Ok(Box::new((programs, devices)))
    }

    /// As the agent does: tc on every port, and XDP on NICs.
    fn attach(&self, programs: &mut Programs, xdp: &str, tc: &str) -> Result<()> {
        self.bed.switch().run(|| {
            for host in self.bed.hosts() {
                programs.attach(tc, &port_name(host))?;
                if self.wiring.is_nic(host) {
                    programs.attach(xdp, &port_name(host))?;
                }
            }
            anyhow::Ok(())
        })
    }

    pub fn bridge(&self) -> Result<Parts> {
        let (bed, ifindices) = (self.bed, self.ifindices()?);
        bed.bridge(bed.hosts())?;
        if self.wiring == Wiring::Vlan {
            let words = "link set br0 type bridge vlan_filtering 1".split(' ');
            succeed(bed.command("ip").args(words)).map_err(|error| {
                error.context(Unavailable("it needs iproute2, and a kernel that filters VLANs"))
            })?;
        }
        self.vlan_commands()
            .try_for_each(|words| succeed(bed.command("bridge").args(words.split(' '))))?;
        self.act_as_nics()?;
        let mut netlink = bed.switch().netlink()?;
        for (key, host) in self.entries() {
            netlink.set_fdb(key, ifindices[host - 1], FdbKind::Static)?;
        }
        Ok(Box::new(()))
    }

    /// A veth takes XDP's frames only while it polls, and XDP sees only a tag that is in the bytes.
    pub fn act_as_nics(&self) -> Result<()> {
        let features = [("rx-gro", true), ("tx-vlan-hw-insert", false)];
        for (host, ifindex) in self.bed.hosts().zip(self.ifindices()?) {
            if self.wiring.is_nic(host) {
                self.bed.switch().run(|| Ethtool::open()?.set_features(ifindex, &features))?;
            }
        }
        Ok(())
    }
}
