//! Whether an interface can be a port, and which hook it would get.

use anyhow::{Context, Result};
use aya::programs::loaded_programs;
use xorfib_net::{Ethtool, Link, Netlink, XdpFeatures};

use super::{Report, Verdict};

pub fn examine(netlink: &mut Netlink, link: &Link) -> Result<Report> {
    let name = &link.name;
    let own = link.xdp_program.is_some_and(is_own);
    let refusal = link.unfit_as_port().or_else(|| link.foreign_xdp_refusal().filter(|_| !own));
    if let Some(refusal) = refusal {
        return Ok(Report::new(name, Verdict::Fault, refusal));
    }

    let driver = Ethtool::open().and_then(|mut ethtool| ethtool.xdp_features(link.index));
    let (hook, finding) = hook(link, driver.ok().flatten());
    let mut report = Report { hook, ..Report::new(name, Verdict::Ok, finding) };
    if own {
        report.findings.push("it is a port of a xorfib switch now, on native XDP".to_owned());
    }
    if !link.up {
        report.warn(format!("it is down; run `ip link set dev {name} up`"));
    } else if !link.carrier {
        report.warn("it has no carrier; connect it, or bring its other end up".to_owned());
    }
    let addresses = netlink.addresses(link.index).context("cannot list the addresses")?;
    if let Some(address) = addresses.first() {
        report.warn(format!(
            "as a port it cuts the host off from {address}; \
             move that address to the interface that `fibd --host-interface IF` creates"
        ));
    }
    Ok(report)
}

/// The hook that `auto` chooses, and why. `driver` is `None` where the kernel does not tell.
fn hook(link: &Link, driver: Option<XdpFeatures>) -> (Option<&'static str>, String) {
    let kind = link.kind.as_deref().unwrap_or_default();
    match driver {
        _ if kind == "veth" => {
            let needs = "`ethtool -K PEER gro on tx off txvlan off`";
            (Some("tc"), format!("tc hook, as a veth; for `--hook xdp` its peer needs {needs}"))
        }
        _ if !link.is_physical() => (Some("tc"), format!("tc hook, as a {kind} interface")),
        Some(XdpFeatures { native: true, .. }) => (Some("xdp"), "native XDP".to_owned()),
        Some(_) => (Some("tc"), "tc hook, as its driver has no native XDP".to_owned()),
        None => {
            let words = "native XDP if its driver has it, else tc; Linux tells only from 6.3 on";
            (None, words.to_owned())
        }
    }
}

fn is_own(id: u32) -> bool {
    let mut programs = loaded_programs().map_while(Result::ok);
    programs.any(|program| program.id() == id && program.name().starts_with(b"xorfib"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_nic_whose_driver_has_it_gets_native_xdp() {
        let native = Some(XdpFeatures { native: true, transmit: false });
        for (kind, driver, wanted) in [
            (None, native, Some("xdp")),
            (None, Some(XdpFeatures::default()), Some("tc")),
            (None, None, None),
            (Some("veth"), native, Some("tc")),
            (Some("tun"), native, Some("tc")),
            (Some("vxlan"), None, Some("tc")),
        ] {
            let link = Link { ethernet: true, kind: kind.map(String::from), ..Link::default() };
            assert_eq!(hook(&link, driver).0, wanted, "{kind:?} {driver:?}");
        }
    }
}
