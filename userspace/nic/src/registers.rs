//! The register map of `fpga/rtl/xorfib_control.v` and `xorfib_switch_control.v`.

/// What [`Register::Identity`] reads.
pub const IDENTITY: u32 = u32::from_be_bytes(*b"XFIB");

/// The version of this map. The first four registers are the same in every version.
pub const MAP_VERSION: u32 = 1;

/// The bits of [`Register::Features`].
pub const NUMBERED_PORTS: u32 = 1;
pub const SWITCH: u32 = 2;

/// The bytes of address space that the registers take.
pub const WINDOW: usize = 0x100;

/// A register, by its offset in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Register {
    Identity = 0x00,
    MapVersion = 0x04,
    LayoutVersion = 0x08,
    Session = 0x0c,
    Depth = 0x10,
    CellBits = 0x14,
    Ports = 0x18,
    PatchCells = 0x1c,
    Serve = 0x20,
    /// `LEASE`: the clocks of serving that are left.
    Timer = 0x24,
    SeedLow = 0x28,
    SeedHigh = 0x2c,
    Segment = 0x30,
    CellMask = 0x34,
    VlanAware = 0x38,
    /// Zero on a NIC from before there were features.
    Features = 0x3c,
    CellIndex = 0x40,
    CellData = 0x44,
    Commit = 0x48,
    KeyLow = 0x50,
    KeyHigh = 0x54,
    KeyCode = 0x58,
    PortMtu = 0x5c,
    PortIndex = 0x60,
    PortFlags = 0x64,
    PortVlans = 0x68,
    PortUntagged = 0x6c,
    ReportCount = 0x70,
    ReportKeyLow = 0x74,
    ReportKeyHigh = 0x78,
    ReportPort = 0x7c,
    Bypassed = 0x80,
    Forwarded = 0x84,
    Flooded = 0x88,
    Dropped = 0x8c,
    Local = 0x90,
    ReportsLost = 0x94,
    PortReceived = 0xc0,
    PortForwarded = 0xc4,
    PortToHost = 0xc8,
    PortFromHost = 0xcc,
    PortTooBig = 0xd0,
    PortWireBad = 0xd4,
    PortHostBad = 0xd8,
    PortWireFull = 0xdc,
    PortHostFull = 0xe0,
}
