//! One interface of one container on one network, and the names of what is made for it.
//!
//! A later plugin must find what an earlier one made, so the label and the port's name are a
//! stored format. The label's prefix is its version.

use std::env;

use anyhow::{Result, ensure};

use crate::error::Code;

pub const IDENTIFIER_RULE: &str =
    "it needs a letter or digit, and then only letters, digits, `_`, `.` and `-`";
const LABEL_PREFIX: &str = "xf1:";

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Attachment {
    network: String,
    pub container: String,
    /// The interface's name in the container.
    pub ifname: String,
}

impl Attachment {
    /// Long names are replaced by their hashes, as an nftables comment holds 128 bytes.
    pub fn new(network: &str, container: &str, ifname: &str) -> Self {
        let (network, container) = (shorten(network, 32), shorten(container, 72));
        Self { network, container, ifname: ifname.into() }
    }

    pub fn from_environment(network: &str) -> Result<Self> {
        let (container, ifname) = (variable("CNI_CONTAINERID")?, variable("CNI_IFNAME")?);
        ensure!(
            is_identifier(&container),
            Code::Environment.error(format!("CNI_CONTAINERID is invalid: {IDENTIFIER_RULE}"))
        );
        // The kernel's rule, and no `%`, for which it would choose a name of its own.
        let is_forbidden = |letter: char| letter.is_whitespace() || "/:%".contains(letter);
        ensure!(
            ifname.len() <= 15 && !ifname.contains(is_forbidden) && ifname != "." && ifname != "..",
            Code::Environment.error(
                "CNI_IFNAME is invalid: it has 1 to 15 bytes, and no space, `/`, `:` or `%`"
            )
        );
        Ok(Self::new(network, &container, &ifname))
    }

    /// The attachment that has this label, if it is one of `network`'s.
    pub fn from_label(label: &str, network: &str) -> Option<Self> {
        let (_, rest) = label.split_once('/')?;
        let (container, ifname) = rest.split_once('/')?;
        Some(Self::new(network, container, ifname)).filter(|found| found.label() == label)
    }

    /// The alias of its port, and the comment of its rules.
    pub fn label(&self) -> String {
        format!("{LABEL_PREFIX}{}/{}/{}", self.network, self.container, self.ifname)
    }

    pub fn port(&self) -> String {
        port_name(&self.label())
    }
}

/// A name for the switch's end of a veth pair. Network managers leave `veth*` alone.
pub fn port_name(seed: &str) -> String {
    let hash = hash(seed);
    format!("veth{:011x}", (hash ^ hash >> 44) & ((1 << 44) - 1))
}

/// An environment variable that must be set.
pub fn variable(name: &str) -> Result<String> {
    let value = env::var(name).ok().filter(|value| !value.is_empty());
    value.ok_or_else(|| Code::Environment.error(format!("{name} is not set, or is not UTF-8")))
}

/// The specification's rule for the names of networks and containers.
pub fn is_identifier(text: &str) -> bool {
    text.starts_with(|first: char| first.is_ascii_alphanumeric())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_.-".contains(&byte))
}

fn shorten(name: &str, most: usize) -> String {
    if name.len() <= most { name.into() } else { format!("{:016x}", hash(name)) }
}

/// FNV-1a, which unlike the standard library's hash is the same in every release.
fn hash(text: &str) -> u64 {
    let step = |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    text.bytes().fold(0xcbf2_9ce4_8422_2325, step)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_never_change() {
        let attachment = Attachment::new("podman", "c1", "eth0");
        assert_eq!(attachment.label(), "xf1:podman/c1/eth0");
        assert_eq!(attachment.port(), "veth142b4331e22");
    }

    #[test]
    fn a_label_fits_a_comment_and_belongs_to_one_network() {
        for length in [1, 32, 33, 72, 73, 1000] {
            let name = "n".repeat(length);
            let attachment = Attachment::new(&name, &name, "fifteen-letters");
            let label = attachment.label();
            assert!(label.len() < 128);
            assert_eq!(Attachment::from_label(&label, &name), Some(attachment));
            assert_eq!(Attachment::from_label(&label, &format!("{name}n")), None);
        }
    }
}
