//! Multiple spanning trees, which Debian 12's `ip` and `bridge` are too old to set up.

use std::io::{Read, Write};

use nix::libc::{self, AF_BRIDGE, AF_NETLINK};
use socket2::{Socket, Type};
use xorfib_testbed::host_mac;
use xorfib_tests::{
    Hook, Switch,
    bridge::{is_fast, reason},
    eventually,
};

// From linux/if_link.h, linux/if_bridge.h and linux/rtnetlink.h.
const IFLA_BR_MULTI_BOOLOPT: u16 = 46;
const MST_ENABLE: u32 = 1 << 2;
const RTM_NEWVLAN: u16 = 112;
const VLANDB_GLOBAL_OPTIONS: u16 = 2;
const GOPTS_ID: u16 = 1;
const GOPTS_MSTI: u16 = 18;

fn attribute(kind: u16, value: &[u8]) -> Vec<u8> {
    let mut bytes = [&(4 + value.len() as u16).to_ne_bytes(), &kind.to_ne_bytes(), value].concat();
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes
}

fn nest(kind: u16, inner: &[Vec<u8>]) -> Vec<u8> {
    attribute(kind | libc::NLA_F_NESTED as u16, &inner.concat())
}

/// Sends a request about `br0`. Both kinds of header start with a family and the link's index.
fn request(switch: &Switch, kind: u16, family: i32, rest: &[u8]) {
    let namespace = switch.bed.switch();
    let index = namespace.link("br0").unwrap().index;
    let flags = (libc::NLM_F_REQUEST | libc::NLM_F_ACK) as u16;
    let length = (24 + rest.len() as u32).to_ne_bytes();
    let header = [&length[..], &kind.to_ne_bytes(), &flags.to_ne_bytes(), &[0; 8]].concat();
    let message = [&header[..], &[family as u8, 0, 0, 0], &index.to_ne_bytes(), rest].concat();
    let mut socket = namespace.run(|| Socket::new(AF_NETLINK.into(), Type::RAW, None)).unwrap();
    socket.write_all(&message).unwrap();
    let mut answer = [0; 20];
    socket.read_exact(&mut answer).unwrap();
    assert_eq!(answer[16..], [0; 4], "the kernel refuses request {kind}");
}

fn set_mst(switch: &Switch, on: bool) {
    let options = [if on { MST_ENABLE } else { 0 }, MST_ENABLE].map(u32::to_ne_bytes).concat();
    let data = nest(libc::IFLA_INFO_DATA, &[attribute(IFLA_BR_MULTI_BOOLOPT, &options)]);
    let info = nest(libc::IFLA_LINKINFO, &[attribute(libc::IFLA_INFO_KIND, b"bridge\0"), data]);
    // The mode changes only while no port has a VLAN.
    switch.ip("link set br0 type bridge vlan_default_pvid 0");
    request(switch, libc::RTM_NEWLINK, 0, &[vec![0; 8], info].concat());
    switch.ip("link set br0 type bridge vlan_default_pvid 1");
}

#[test]
fn no_frame_leaves_by_a_port_that_its_instance_blocks() {
    let Some(switch) = Switch::stopped(Hook::Tc, 3) else { return };
    switch.bed.bridge(switch.bed.hosts()).unwrap();
    switch.ip("link set br0 type bridge vlan_filtering 1");
    switch.start("--bridge br0");
    set_mst(&switch, true);
    switch.learn_hosts();
    eventually(true, || reason(&switch).contains("MST"));
    assert!(!is_fast(&switch));

    // Every port starts out disabled in a new instance.
    let options =
        [(GOPTS_ID, 1_u16), (GOPTS_MSTI, 5)].map(|(it, n)| attribute(it, &n.to_ne_bytes()));
    request(&switch, RTM_NEWVLAN, AF_BRIDGE, &nest(VLANDB_GLOBAL_OPTIONS, &options));
    assert_eq!(switch.reach(1, host_mac(2)), [0; 0]);

    set_mst(&switch, false);
    switch.learn_hosts();
    eventually(true, || is_fast(&switch));
}
