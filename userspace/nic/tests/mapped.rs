//! The memory-mapped transport, on a file that stands for a card's BAR. A file keeps what is
//! written and does nothing else, so this shows addresses, byte order and refusals, and no more.

use std::{
    fs,
    os::unix::fs::FileExt,
    thread,
    time::{Duration, Instant},
};

use tempfile::NamedTempFile;
use xorfib_layout::{Code, Geometry, Key, PortId};
use xorfib_nic::{CardPort, Error, Mirror, PortState};

/// Where the registers lie in the file: past a page, and not at the start of one.
const BASE: u64 = 0x1100;
const GEOMETRY: Geometry = Geometry { seed: 0x1122_3344_5566_7788, segment: 100, bits: 16 };

// Written out again from docs/fpga.md, so that the driver's own map is under test.
const IDENTITY: u64 = 0x00;
const MAP_VERSION: u64 = 0x04;
const LAYOUT_VERSION: u64 = 0x08;
const SESSION: u64 = 0x0c;
const DEPTH: u64 = 0x10;
const CELL_BITS: u64 = 0x14;
const PORTS: u64 = 0x18;
const PATCH_CELLS: u64 = 0x1c;
const SERVE: u64 = 0x20;
const SEED_LOW: u64 = 0x28;
const SEED_HIGH: u64 = 0x2c;
const SEGMENT: u64 = 0x30;
const CELL_MASK: u64 = 0x34;
const CELL_INDEX: u64 = 0x40;
const CELL_DATA: u64 = 0x44;
const KEY_LOW: u64 = 0x50;
const KEY_HIGH: u64 = 0x54;
const KEY_CODE: u64 = 0x58;

struct Card(NamedTempFile);

impl Card {
    fn new() -> Self {
        let card = Self(NamedTempFile::new().unwrap());
        card.0.as_file().set_len(BASE + 0x100).unwrap();
        card.set(IDENTITY, 0x5846_4942);
        card.set(MAP_VERSION, 1);
        card.set(LAYOUT_VERSION, 1);
        for (register, value) in [(DEPTH, 128), (CELL_BITS, 16), (PORTS, 4), (PATCH_CELLS, 512)] {
            card.set(register, value);
        }
        card
    }

    fn set(&self, register: u64, value: u32) {
        self.0.as_file().write_all_at(&value.to_le_bytes(), BASE + register).unwrap();
    }

    fn get(&self, register: u64) -> u32 {
        let mut bytes = [0; 4];
        self.0.as_file().read_exact_at(&mut bytes, BASE + register).unwrap();
        u32::from_le_bytes(bytes)
    }

    fn mirror(&self) -> Mirror {
        self.mirror_at(BASE)
    }

    fn mirror_at(&self, offset: u64) -> Mirror {
        let target = format!("{}@{offset:#x}", self.0.path().display());
        let mirror = Mirror::start(target.parse().unwrap(), drop).unwrap();
        mirror.set_port(CardPort(3), Some(PortState::new(PortId(3))));
        mirror.load(GEOMETRY, &vec![0; GEOMETRY.byte_len()]);
        mirror
    }
}

/// Why the NIC cannot be asked.
fn refusal(mirror: &Mirror) -> Error {
    mirror.lookup(&[Key(1)]).unwrap_err()
}

#[test]
fn tables_patches_and_lookups_use_the_documented_registers() {
    let card = Card::new();
    card.set(KEY_CODE, 0xbeef);
    let mirror = card.mirror();
    assert_eq!(mirror.lookup(&[Key(0xa_0000_000b)]), Ok(vec![Code(0xbeef)]));
    assert_eq!([KEY_HIGH, KEY_LOW].map(|at| card.get(at)), [0xa, 0xb]);
    let shape = [SEED_HIGH, SEED_LOW, SEGMENT, CELL_MASK].map(|at| card.get(at));
    assert_eq!(shape, [0x1122_3344, 0x5566_7788, 100, 0xffff]);
    assert!(card.get(SERVE) == card.get(SESSION) && card.get(SERVE) != 0);

    mirror.patch(&[(205, 0x1234)]);
    mirror.lookup(&[Key(1)]).unwrap();
    assert_eq!([CELL_INDEX, CELL_DATA].map(|at| card.get(at)), [2 << 30 | 5, 0x1234]);
    assert!(mirror.status().in_sync);

    drop(mirror);
    assert_eq!(card.get(SERVE), 0);
    assert!(fs::read(card.0.path()).unwrap()[..BASE as usize].iter().all(|&byte| byte == 0));
}

#[test]
fn a_card_that_does_not_fit_is_refused_with_the_numbers() {
    for (register, value, error) in [
        (MAP_VERSION, 2, Error::Version { what: "register map", nic: 2, agent: 1 }),
        (LAYOUT_VERSION, 7, Error::Version { what: "layout", nic: 7, agent: 1 }),
        (DEPTH, 99, Error::TooLarge { table: 100, nic: 99 }),
        (CELL_BITS, 8, Error::TooWide { table: 16, nic: 8 }),
    ] {
        let card = Card::new();
        card.set(register, value);
        let mirror = card.mirror();
        assert_eq!(refusal(&mirror), error);
        assert_eq!(mirror.status().problem, Some(error.clone()));
        // A new session puts the RTL into bypass.
        assert!(card.get(SESSION) != 0 && card.get(SERVE) == 0, "{error}");
    }
}

#[test]
fn nothing_is_written_to_another_device() {
    let card = Card::new();
    for (identity, error) in [(7, Error::NotOurs(7)), (u32::MAX, Error::Disabled)] {
        card.set(IDENTITY, identity);
        let before = fs::read(card.0.path()).unwrap();
        assert_eq!(refusal(&card.mirror()), error);
        assert_eq!(fs::read(card.0.path()).unwrap(), before);
    }
}

/// As on Corundum's device, whose application region starts at 2^40. The file is sparse.
#[test]
fn registers_are_found_in_a_far_region() {
    let (card, far) = (Card::new(), 1 << 40);
    card.set(KEY_CODE, 0xbeef);
    card.0.as_file().write_all_at(&fs::read(card.0.path()).unwrap(), far).unwrap();
    card.set(IDENTITY, 0);
    assert_eq!(card.mirror_at(far + BASE).lookup(&[Key(1)]), Ok(vec![Code(0xbeef)]));
}

#[test]
fn a_region_that_ends_too_soon_is_refused() {
    let card = Card::new();
    card.0.as_file().set_len(BASE + 0xff).unwrap();
    let error = Error::Unreachable("it has 4607 bytes, and needs 4608".into());
    assert_eq!(refusal(&card.mirror()), error);
}

#[test]
fn a_card_has_one_driver_at_a_time() {
    let card = Card::new();
    let first = card.mirror();
    first.lookup(&[Key(1)]).unwrap();
    let second = card.mirror();
    assert_eq!(refusal(&second), Error::Busy);
    drop(first);
    assert_eq!(second.lookup(&[Key(1)]), Ok(vec![Code(0)]));
}

#[test]
fn a_lost_session_brings_a_new_load() {
    let card = Card::new();
    let mirror = card.mirror();
    mirror.lookup(&[Key(1)]).unwrap();
    card.set(SEGMENT, 0);
    card.set(SESSION, 0);
    let start = Instant::now();
    while mirror.status().loads < 2 {
        assert!(start.elapsed() < Duration::from_secs(30), "{:?}", mirror.status());
        thread::sleep(Duration::from_millis(10));
    }
    assert_eq!(card.get(SEGMENT), 100);
}
