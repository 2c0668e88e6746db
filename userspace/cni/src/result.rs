//! The specification's result of an ADD. Fields that this plugin does not know pass through.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use anyhow::{Context, Result, ensure};
use ipnet::IpNet;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Map, Value, json};
use xorfib_net::Link;

use crate::version::Version;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Outcome {
    #[serde(deserialize_with = "or_empty")]
    pub interfaces: Vec<Interface>,
    #[serde(deserialize_with = "or_empty", skip_serializing_if = "Vec::is_empty")]
    pub ips: Vec<Ip>,
    #[serde(deserialize_with = "or_empty", skip_serializing_if = "Vec::is_empty")]
    pub routes: Vec<Route>,
    #[serde(deserialize_with = "or_empty")]
    pub dns: Map<String, Value>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Interface {
    pub name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mac: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mtu: Option<u32>,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub sandbox: String,
    #[serde(flatten)]
    other: Map<String, Value>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ip {
    pub address: IpNet,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gateway: Option<IpAddr>,
    /// An index into the interfaces.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub interface: Option<i64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Route {
    pub dst: IpNet,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gw: Option<IpAddr>,
    /// `mtu`, `advmss`, `priority`, `table` and `scope`.
    #[serde(flatten)]
    other: Map<String, Value>,
}

/// Go writes an empty list as null.
fn or_empty<'a, D: Deserializer<'a>, T: Deserialize<'a> + Default>(from: D) -> Result<T, D::Error> {
    Option::deserialize(from).map(Option::unwrap_or_default)
}

impl Interface {
    pub fn new(link: &Link, sandbox: &str, version: Version) -> Self {
        Self {
            name: link.name.clone(),
            mac: link.mac.map(|mac| mac.to_string()),
            mtu: (version >= Version::V1_1_0).then_some(link.mtu),
            sandbox: sandbox.into(),
            other: Map::new(),
        }
    }
}

impl Outcome {
    pub fn has_ipv6(&self) -> bool {
        self.ips.iter().any(|ip| ip.address.addr().is_ipv6())
    }

    /// Gives each address that has no gateway the first address of its subnet.
    pub fn choose_gateways(&mut self) -> Result<()> {
        for Ip { address, gateway, .. } in &mut self.ips {
            let network = address.network();
            let first = || address.hosts().find(|&host| host != network);
            let chosen = gateway.or_else(first).filter(|&chosen| chosen != address.addr());
            let chosen = chosen.with_context(|| format!("{address} leaves none for a gateway"))?;
            ensure!(chosen.is_ipv4() == network.is_ipv4(), "{chosen} is no gateway for {address}");
            *gateway = Some(chosen);
        }
        Ok(())
    }

    /// Adds a default route for each family that has a gateway, and no such route yet.
    pub fn add_default_routes(&mut self) {
        for any in [Ipv4Addr::UNSPECIFIED.into(), Ipv6Addr::UNSPECIFIED.into()] {
            let (dst, gw) = (IpNet::new_assert(any, 0), self.gateway_for(any));
            let is_default = |route: &Route| route.dst == dst && !route.other.contains_key("table");
            if gw.is_some() && !self.routes.iter().any(is_default) {
                self.routes.push(Route { dst, gw, other: Map::new() });
            }
        }
    }

    /// The routes, as the kernel takes them for the interface `index`.
    pub fn kernel_routes(&self, index: u32) -> impl Iterator<Item = xorfib_net::Route> {
        self.routes.iter().map(move |route| {
            let number = |key| u32::try_from(route.other.get(key)?.as_u64()?).ok();
            let nonzero = |key| number(key).filter(|&value| value != 0);
            let scope = nonzero("scope").and_then(|scope| u8::try_from(scope).ok());
            // A route of a narrower scope than the universe's has no next hop.
            let implied = self.gateway_for(route.dst.addr()).filter(|_| scope.is_none());
            xorfib_net::Route {
                destination: route.dst.trunc(),
                gateway: route.gw.or(implied).filter(|gateway| !gateway.is_unspecified()),
                link: index,
                priority: nonzero("priority"),
                table: nonzero("table"),
                mtu: nonzero("mtu"),
                advmss: nonzero("advmss"),
                scope,
            }
        })
    }

    fn gateway_for(&self, destination: IpAddr) -> Option<IpAddr> {
        let mut gateways = self.ips.iter().filter_map(|ip| ip.gateway);
        gateways.find(|gateway| gateway.is_ipv4() == destination.is_ipv4())
    }

    /// Appends `interfaces`, and what IPAM has `assigned` to the last of them.
    pub fn extend(&mut self, interfaces: impl IntoIterator<Item = Interface>, assigned: Self) {
        self.interfaces.extend(interfaces);
        let interface = Some(self.interfaces.len() as i64 - 1);
        self.ips.extend(assigned.ips.into_iter().map(|ip| Ip { interface, ..ip }));
        self.routes.extend(assigned.routes);
        if !assigned.dns.is_empty() {
            self.dns = assigned.dns;
        }
    }

    pub fn to_json(&self, version: Version) -> Value {
        let mut document = json!(self);
        document["cniVersion"] = version.to_string().into();
        if version < Version::V1_0_0 {
            for (place, ip) in self.ips.iter().enumerate() {
                let family = if ip.address.addr().is_ipv4() { "4" } else { "6" };
                document["ips"][place]["version"] = family.into();
            }
        }
        document
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn outcome(document: Value) -> Outcome {
        serde_json::from_value(document).unwrap()
    }

    #[test]
    fn gateways_and_default_routes_are_filled_in_once() {
        let mut assigned = outcome(json!({
            "ips": [{"address": "192.0.2.9/24"}, {"address": "2001:db8::9/64"}],
            "routes": [{"dst": "0.0.0.0/0"}], "dns": null,
        }));
        assigned.choose_gateways().unwrap();
        assigned.add_default_routes();
        let hops: Vec<_> =
            assigned.kernel_routes(2).map(|route| route.gateway.unwrap().to_string()).collect();
        assert_eq!(hops, ["192.0.2.1", "2001:db8::1"]);
        for address in ["192.0.2.1/24", "192.0.2.9/32"] {
            assert!(outcome(json!({"ips": [{"address": address}]})).choose_gateways().is_err());
        }
    }

    #[test]
    fn an_earlier_result_is_kept_and_old_versions_name_the_family() {
        let earlier = json!({"name": "net0", "pciID": "0000:01:00.0"});
        let mut all = outcome(json!({"interfaces": [earlier]}));
        let link = Link { name: "eth0".into(), ..Link::default() };
        let assigned = outcome(json!({"ips": [{"address": "2001:db8::9/64"}]}));
        all.extend([Interface::new(&link, "/ns", Version::V0_4_0)], assigned);
        let mut expected = json!({
            "cniVersion": "1.0.0", "dns": {},
            "interfaces": [earlier, {"name": "eth0", "sandbox": "/ns"}],
            "ips": [{"address": "2001:db8::9/64", "interface": 1}],
        });
        assert_eq!(all.to_json(Version::V1_0_0), expected);
        expected["cniVersion"] = "0.4.0".into();
        expected["ips"][0]["version"] = "6".into();
        assert_eq!(all.to_json(Version::V0_4_0), expected);
    }
}
