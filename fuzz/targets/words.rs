//! The addresses, VLANs and ranges of VLANs in commands and configuration files.

#![no_main]

use xorfib_layout::Mac;
use xorfib_switch::{VlanRange, parse_vlan};

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(mac) = text.parse::<Mac>() {
        assert_eq!(mac.to_string().parse::<Mac>().ok(), Some(mac));
    }
    if let Ok(vlan) = parse_vlan(text) {
        assert!((1..=4094).contains(&vlan.id()));
        assert!(text.parse::<VlanRange>().is_ok());
    }
    let _ = text.parse::<VlanRange>();
});
