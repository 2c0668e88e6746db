//! The part of a configuration that every command needs.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use serde_json::Value;
use xorfib_protocol::{DEFAULT_NAME, check_name, default_socket};

use crate::{
    agent::Agent,
    attachment::{IDENTIFIER_RULE, is_identifier},
    error::Code,
    ipam::Ipam,
    keys::{Keys, invalid},
    version::Version,
};

pub struct Network {
    pub version: Version,
    pub name: String,
    pub agent: Agent,
    /// Without one, containers get no addresses.
    pub ipam: Option<Ipam>,
    pub masquerades: bool,
}

impl Network {
    /// `document` is the whole configuration, which the IPAM plugin gets too.
    pub fn take(keys: &mut Keys, document: Value) -> Result<Self> {
        // That is what the specification says an absent version means.
        let version = keys.text("cniVersion")?.unwrap_or_else(|| "0.2.0".into());
        let version = Version::named(&version).ok_or_else(|| {
            let supported = Version::names().join(", ");
            Code::Version.error(format!("cniVersion {version:.20} is not one of {supported}"))
        })?;
        let name: String = keys.or_default("name")?;
        ensure!(is_identifier(&name), invalid("name", IDENTIFIER_RULE));
        let ipam = keys.object("ipam")?.text("type")?;
        Ok(Self {
            version,
            name,
            agent: Agent::at(socket(keys)?),
            ipam: ipam.map(|name| Ipam::new(name, version, document)).transpose()?,
            masquerades: keys.or_default("ipMasq")?,
        })
    }
}

/// A configuration that still has the reference plugin's `bridge` keeps a switch to itself, as
/// it had a bridge to itself.
fn socket(keys: &mut Keys) -> Result<PathBuf> {
    let names = [("switch", keys.text("switch")?), ("bridge", keys.text("bridge")?)];
    if let Some(socket) = keys.text("socket")? {
        return Ok(socket.into());
    }
    let name = match names.into_iter().find_map(|(key, name)| Some((key, name?))) {
        Some((key, name)) => check_name(&name).map_err(|why| invalid(key, why))?,
        None => DEFAULT_NAME.into(),
    };
    Ok(default_socket(&name))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_socket_is_named_by_the_most_specific_key() {
        for (document, expected) in [
            (json!({}), "/run/xorfib/xf0.sock"),
            (json!({"bridge": "cni0"}), "/run/xorfib/cni0.sock"),
            (json!({"bridge": "br.1", "switch": "a"}), "/run/xorfib/a.sock"),
            (json!({"switch": "a", "socket": "/b"}), "/b"),
        ] {
            assert_eq!(socket(&mut Keys::new(&document).unwrap()).unwrap(), *expected);
        }
        let escape = socket(&mut Keys::new(&json!({"switch": "../a"})).unwrap());
        assert!(escape.unwrap_err().to_string().contains("\"switch\""));
    }
}
