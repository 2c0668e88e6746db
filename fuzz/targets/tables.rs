//! Tables in text: switch output, CSV, JSON, XML and SNMP walks.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| xorfib_fuzz::check_file(bytes));
