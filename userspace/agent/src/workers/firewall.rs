//! Whether any rule would see the frames that the fast path takes from a bridge.

use std::{fs, path::Path};

use libc::{NFPROTO_ARP, NFPROTO_BRIDGE, NFPROTO_INET, NFPROTO_IPV4, NFPROTO_IPV6, NFPROTO_NETDEV};
use xorfib_net::{Bridge, Chain, Nftables};

/// Bridge netfilter's families, in the order of [`Bridge::calls_netfilter`].
const FAMILIES: [(&str, i32); 3] =
    [("ip", NFPROTO_IPV4), ("ip6", NFPROTO_IPV6), ("arp", NFPROTO_ARP)];
/// Prerouting, forward and postrouting have these numbers in the IP and bridge families.
const IN_TRANSIT: [u32; 3] = [0, 2, 4];
const NETDEV_INGRESS: u32 = 0;
/// A redirected frame skips it under tc too: `nf_skip_egress()` in net/core/dev.c.
const NETDEV_EGRESS: u32 = 1;
const INET_INGRESS: u32 = 5;

/// What would be skipped, in words.
pub fn objection<'a>(
    nftables: &mut Nftables,
    bridge: &Bridge,
    ports: impl Iterator<Item = &'a str> + Clone,
) -> Option<String> {
    let chains = match nftables.chains() {
        Ok(chains) => chains,
        Err(error) => return Some(format!("the nftables rules cannot be read ({error})")),
    };
    let on_a_port = |chain: &Chain| ports.clone().any(|port| chain.is_on(port));
    let direct = chains.iter().find(|chain| match (chain.family, chain.hook) {
        (NFPROTO_BRIDGE, hook) => IN_TRANSIT.contains(&hook),
        (NFPROTO_NETDEV, NETDEV_INGRESS | NETDEV_EGRESS) | (NFPROTO_INET, INET_INGRESS) => {
            on_a_port(chain)
        }
        _ => false,
    });
    if let Some(chain) = direct {
        return Some(format!("the nftables chain `{}` sees its frames", chain.name));
    }
    // Legacy ebtables does not tell whether it has rules.
    if let Some(table) = ["filter", "nat", "broute"]
        .iter()
        .find(|it| Path::new(&format!("/sys/module/ebtable_{it}")).exists())
    {
        return Some(format!("the ebtables module ebtable_{table} is loaded"));
    }
    FAMILIES.into_iter().zip(bridge.calls_netfilter).find_map(|((name, family), own)| {
        let read = |path: String| fs::read_to_string(path).unwrap_or_default();
        if !own && read(format!("/proc/sys/net/bridge/bridge-nf-call-{name}tables")).trim() != "1" {
            return None;
        }
        let applies = |chain: &&Chain| {
            (chain.family == family || chain.family == NFPROTO_INET && family != NFPROTO_ARP)
                && IN_TRANSIT.contains(&chain.hook)
        };
        let legacy = read(format!("/proc/net/{name}_tables_names"));
        let rules =
            (chains.iter().find(applies).map(|chain| format!("the chain `{}`", chain.name))).or(
                legacy.lines().next().map(|table| format!("the {name}tables table `{table}`")),
            )?;
        Some(format!("bridge netfilter (bridge-nf-call-{name}tables) shows its frames to {rules}"))
    })
}
