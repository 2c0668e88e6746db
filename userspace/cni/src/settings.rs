//! What a configuration asks of a container's interface and port.

use std::env;

use anyhow::{Result, ensure};
use serde::Deserialize;
use serde_json::{Map, Value};
use xorfib_layout::{Mac, Vlan};
use xorfib_net::RateLimit;
use xorfib_protocol::{PortChange, VlanSpan};

use crate::{
    keys::{Keys, invalid, unsupported},
    result::Outcome,
};

/// The keys that only the runtime reads.
const RUNTIME_KEYS: [&str; 6] =
    ["type", "capabilities", "cniVersions", "disableCheck", "disableGC", "loadOnlyInlinedPlugins"];

pub struct Settings {
    pub is_gateway: bool,
    pub is_default_gateway: bool,
    pub force_address: bool,
    pub mtu: Option<u32>,
    pub mac: Option<Mac>,
    pub detects_duplicates: bool,
    pub stays_down: bool,
    pub port: PortChange,
    /// The VLAN of untagged frames, if the configuration names one.
    pub vlan: Option<u16>,
    /// All of the port's VLANs; none if it has a new port's.
    pub vlans: Vec<VlanSpan>,
    /// Of frames to the container.
    pub ingress: Option<RateLimit>,
    pub egress: Option<RateLimit>,
    pub dns: Map<String, Value>,
    pub previous: Option<Outcome>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Trunk {
    #[serde(alias = "ID")]
    id: Option<u16>,
    #[serde(rename = "minID", alias = "minId")]
    first: Option<u16>,
    #[serde(rename = "maxID", alias = "maxId")]
    last: Option<u16>,
}

impl Settings {
    /// Takes all the keys that are left.
    pub fn take(mut keys: Keys) -> Result<Self> {
        refuse_the_impossible(&mut keys)?;
        let mut runtime = keys.object("runtimeConfig")?;
        let mut bandwidth = runtime.object("bandwidth")?;
        let mut limit = |direction| -> Result<_> {
            // As in the reference plugin, the network's own limit overrides the runtime's.
            let asked = rate_limit(&mut bandwidth, direction)?;
            Ok(rate_limit(&mut keys, direction)?.or(asked))
        };
        let (ingress, egress) = (limit("ingress")?, limit("egress")?);
        bandwidth.finish()?;
        let is_default_gateway = keys.or_default("isDefaultGateway")?;
        let vlan = keys.take("vlan")?.filter(|&id| id != 0);
        let is_locked: bool = keys.or_default("macspoofchk")?;
        let settings = Self {
            is_gateway: keys.or_default::<bool>("isGateway")? || is_default_gateway,
            is_default_gateway,
            force_address: keys.or_default("forceAddress")?,
            mtu: keys.take("mtu")?.filter(|&mtu| mtu != 0),
            mac: mac(&mut runtime, &mut keys.object("args")?.object("cni")?)?,
            detects_duplicates: keys.or_default("enabledad")?,
            stays_down: keys.or_default("disableContainerInterface")?,
            port: PortChange {
                hairpin: Some(keys.or_default("hairpinMode")?),
                isolated: Some(keys.or_default("portIsolation")?),
                locked: Some(is_locked),
                learning: Some(!is_locked),
                ..PortChange::default()
            },
            vlan,
            vlans: vlans(&mut keys, vlan)?,
            ingress,
            egress,
            dns: keys.or_default("dns")?,
            previous: keys.take("prevResult")?,
        };
        let fits = settings.mtu.is_none_or(|mtu| (68..=65_535).contains(&mtu));
        ensure!(fits, invalid("mtu", "use 68 to 65535"));
        for key in RUNTIME_KEYS {
            keys.take::<Value>(key)?;
        }
        keys.finish().map(|()| settings)
    }
}

/// The reference plugin's keys that mean nothing here.
fn refuse_the_impossible(keys: &mut Keys) -> Result<()> {
    ensure!(
        !keys.or_default::<bool>("promiscMode")?,
        unsupported(
            "promiscMode",
            true,
            "the host sees only its own frames; remove the key, which a container does not need \
             to reach its own published port"
        )
    );
    match keys.text("ipMasqBackend")? {
        Some(backend) if backend != "nftables" => {
            Err(unsupported("ipMasqBackend", backend, "the only back end is nftables"))
        }
        _ => Ok(()),
    }
}

/// The address that the runtime asks for, in any of the three conventions.
fn mac(runtime: &mut Keys, args: &mut Keys) -> Result<Option<Mac>> {
    let pairs = env::var("CNI_ARGS").unwrap_or_default();
    let paired = pairs.split(';').find_map(|pair| pair.strip_prefix("MAC="));
    let paired = paired.filter(|text| !text.is_empty()).map(String::from);
    let Some(text) = runtime.text("mac")?.or(args.text("mac")?).or(paired) else { return Ok(None) };
    let mac = text.parse().ok().filter(|mac: &Mac| mac.is_host());
    mac.map(Some).ok_or_else(|| invalid("mac", format!("{text:?} is not a unicast address")))
}

/// The keys count bits.
fn rate_limit(keys: &mut Keys, direction: &str) -> Result<Option<RateLimit>> {
    let (rate_key, burst_key) = (format!("{direction}Rate"), format!("{direction}Burst"));
    match (keys.or_default::<u64>(&rate_key)?, keys.or_default::<u64>(&burst_key)?) {
        (0, 0) => Ok(None),
        (0..8, _) => Err(invalid(&rate_key, "a limit needs a rate of 8 bits a second or more")),
        (_, 0) => Err(invalid(&burst_key, "a limit needs a burst")),
        (rate, burst) => {
            let burst_bytes = u32::try_from(burst / 8);
            let burst_bytes = burst_bytes.map_err(|_| invalid(&burst_key, "it is over 4 GiB"))?;
            Ok(Some(RateLimit { bytes_per_second: rate / 8, burst_bytes }))
        }
    }
}

/// Later spans override earlier ones.
fn vlans(keys: &mut Keys, native: Option<u16>) -> Result<Vec<VlanSpan>> {
    let span = |key, first, last| {
        let is_valid = Vlan::new(first).and(Vlan::new(last)).is_some() && first <= last;
        ensure!(is_valid, invalid(key, "VLANs run upwards from 1 to 4094"));
        Ok(VlanSpan { first, last, pvid: false, untagged: false })
    };
    let mut spans = Vec::new();
    for Trunk { id, first, last } in keys.or_default::<Vec<_>>("vlanTrunk")? {
        ensure!(first.is_some() == last.is_some(), invalid("vlanTrunk", "give minID with maxID"));
        for (first, last) in [id.zip(id), first.zip(last)].into_iter().flatten() {
            spans.push(span("vlanTrunk", first, last)?);
        }
    }
    let keeps_default = keys.or_default("preserveDefaultVlan")?;
    if native.is_some() || !spans.is_empty() {
        let default = Vlan::DEFAULT.id();
        if keeps_default {
            spans.push(VlanSpan { untagged: true, ..span("vlan", default, default)? });
        }
        let native = native.unwrap_or(default);
        spans.push(VlanSpan { pvid: true, untagged: true, ..span("vlan", native, native)? });
    }
    Ok(spans)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::error::Code;

    fn parse(document: Value) -> Result<Settings> {
        Settings::take(Keys::new(&document)?)
    }

    #[test]
    fn a_bad_key_is_named() {
        for (document, code, key) in [
            (json!({"isGatway": true}), Code::Unsupported, "\"isGatway\": true"),
            (json!({"promiscMode": true}), Code::Unsupported, "\"promiscMode\": true"),
            (json!({"ipMasqBackend": "iptables"}), Code::Unsupported, "ipMasqBackend"),
            (json!({"isGateway": "yes"}), Code::Config, "isGateway"),
            (json!({"mtu": 67}), Code::Config, "mtu"),
            (json!({"mtu": -1}), Code::Config, "mtu"),
            (json!({"vlan": 4095}), Code::Config, "vlan"),
            (json!({"vlanTrunk": [{"minID": 5}]}), Code::Config, "vlanTrunk"),
            (json!({"vlanTrunk": [{"minID": 5, "maxID": 4}]}), Code::Config, "vlanTrunk"),
            (json!({"vlanTrunk": [{"id": 0}]}), Code::Config, "vlanTrunk"),
            (json!({"egressRate": 800}), Code::Config, "egressBurst"),
            (json!({"ingressBurst": 800}), Code::Config, "ingressRate"),
            (json!({"runtimeConfig": {"mac": "01:00:5e:00:00:01"}}), Code::Config, "mac"),
            (json!({"runtimeConfig": {"bandwidth": {"peak": 1}}}), Code::Unsupported, "peak"),
        ] {
            let error = parse(document).err().unwrap();
            assert!(code.marks(&error) && error.to_string().contains(key), "{error}");
        }
    }

    #[test]
    fn what_runtimes_add_is_accepted() {
        let settings = parse(json!({
            "type": "xorfib-cni", "capabilities": {"ips": true}, "promiscMode": false, "vlan": 0,
            "args": {"cni": {"mac": "02:00:00:00:00:01"}, "other": 1}, "cni.dev/future": 1,
            "runtimeConfig": {
                "ips": ["192.0.2.9"], "mac": "02:00:00:00:00:02",
                "bandwidth": {"IngressRate": 8000, "IngressBurst": u32::MAX, "EgressRate": 0},
            },
        }));
        let Settings { mac, ingress, egress, vlans, .. } = settings.unwrap();
        let limit = RateLimit { bytes_per_second: 1000, burst_bytes: u32::MAX / 8 };
        assert_eq!(mac, Some(Mac::from_u64(0x0200_0000_0002)));
        assert_eq!((ingress, egress, vlans), (Some(limit), None, vec![]));
    }

    #[test]
    fn a_trunk_has_a_native_vlan() {
        let spans = |document| -> Vec<_> {
            let spans = parse(document).unwrap().vlans.into_iter();
            spans.map(|span| (span.first, span.last, span.pvid, span.untagged)).collect()
        };
        assert_eq!(spans(json!({"vlan": 7})), [(7, 7, true, true)]);
        assert_eq!(
            spans(json!({"vlan": 7, "preserveDefaultVlan": true})),
            [(1, 1, false, true), (7, 7, true, true)]
        );
        assert_eq!(
            spans(json!({"vlanTrunk": [{"id": 9, "minID": 2, "maxID": 4}]})),
            [(9, 9, false, false), (2, 4, false, false), (1, 1, true, true)]
        );
    }
}
