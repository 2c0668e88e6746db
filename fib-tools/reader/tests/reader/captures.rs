//! pcap and pcapng.

use xorfib_reader::read;

use crate::support::{
    captures::{ETHERNET, frame, pcap, pcapng},
    describe,
};

const LINUX_COOKED: u16 = 113;

#[test]
fn sources_are_learned_in_the_vlan_of_their_outer_tag() {
    let frames = [
        frame(1, &[]),
        frame(1, &[(0x8100, 0xa000)]),
        frame(1, &[(0x8100, 0xe00a)]),
        frame(2, &[(0x88a8, 20), (0x8100, 30)]),
        frame(3, &[(0x8100, 4095)]),
        frame(4, &[(0x8100, 10)])[..15].to_vec(),
        vec![0xff; 60],
        vec![0; 60],
    ];
    for order in [u32::to_le_bytes, u32::to_be_bytes] {
        assert_eq!(
            describe(&read(&pcap(order, ETHERNET, &frames))),
            "02:aa:00:00:00:01 dev if0 dynamic\n\
             02:aa:00:00:00:01 dev if0 vlan 10 dynamic\n\
             02:aa:00:00:00:02 dev if0 vlan 20 dynamic\n\
             skipped: 1 multicast, 1 all-zero address, 1 runt frame, 1 reserved VLAN, 1 repeated\n"
        );
    }
}

#[test]
fn a_host_is_where_its_last_frame_came_in() {
    let interfaces = [("p1", ETHERNET), ("p2", ETHERNET), ("any", LINUX_COOKED)];
    let packets = [(0, false, 1), (1, true, 1), (0, false, 2), (1, false, 2), (2, false, 3)];
    let packets =
        packets.map(|(interface, outbound, host)| (interface, outbound, frame(host, &[])));
    let second_section = pcapng(&[("p3", ETHERNET)], &[(0, false, frame(4, &[]))]);
    assert_eq!(
        describe(&read(&[pcapng(&interfaces, &packets), second_section].concat())),
        "02:aa:00:00:00:01 dev p1 dynamic\n\
         02:aa:00:00:00:02 dev p2 dynamic\n\
         02:aa:00:00:00:04 dev p3 dynamic\n\
         skipped: 1 not Ethernet, 1 moved, 1 repeated\n"
    );
}

#[test]
fn unsound_captures_are_refused() {
    let whole = pcap(u32::to_le_bytes, ETHERNET, &[frame(1, &[]), frame(2, &[])]);
    let stray = [(1, false, frame(1, &[]))];
    for (bytes, cause) in [
        (whole[..whole.len() - 1].to_vec(), "packet 2: the capture is cut short"),
        (pcap(u32::to_le_bytes, LINUX_COOKED, &[]), "the capture is not Ethernet"),
        (pcapng(&[("any", LINUX_COOKED)], &[]), "the capture is not Ethernet"),
        (pcapng(&[("p1", ETHERNET)], &stray), "packet 1: the capture does not describe"),
    ] {
        let error = read(&bytes).unwrap_err().to_string();
        assert!(error.starts_with(cause), "{error}");
    }
}
