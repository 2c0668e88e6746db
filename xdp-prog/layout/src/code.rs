//! What a switch keeps in the table for each key.

/// The most ports that a switch has.
pub const MAX_PORTS: usize = 1536;

/// A port's number within its switch, below [`MAX_PORTS`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(transparent)]
pub struct PortId(pub u16);

impl PortId {
    /// The number, for indexing.
    #[inline(always)]
    pub const fn index(self) -> usize {
        self.0 as usize
    }

    /// How many port numbers cells of `bits` bits allow. Half of all codes never name a port, so
    /// that a deleted key has a choice of codes that flood.
    pub const fn limit(bits: u32) -> usize {
        let half = 1 << bits.saturating_sub(2);
        if half < MAX_PORTS { half } else { MAX_PORTS }
    }
}

/// A key's value: the port's number above one probe bit.
///
/// A stranger decodes to a random code, which is a hit only if it names a live port of the
/// frame's VLAN.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct Code(pub u32);

impl Code {
    /// The code for `port`. With `probe`, the key's next frame is reported to the agent.
    #[inline(always)]
    pub const fn new(port: PortId, probe: bool) -> Self {
        Self((port.0 as u32) << 1 | probe as u32)
    }

    /// A code of `bits` bits that never names a port, picked by `random`.
    pub const fn invalid(bits: u32, random: u32) -> Self {
        Self((random | 1 << 31) >> (32 - bits))
    }

    /// The port that it names, live or not.
    #[inline(always)]
    pub const fn port(self) -> Option<PortId> {
        let number = self.0 >> 1;
        if number < MAX_PORTS as u32 { Some(PortId(number as u16)) } else { None }
    }

    /// Whether the agent wants to hear of the key's next frame.
    #[inline(always)]
    pub const fn probed(self) -> bool {
        self.0 & 1 == 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_invalid_code_fits_its_cell_and_names_no_usable_port() {
        for bits in [8, 16, 32] {
            for random in [0, 1, 0x1234_5678, u32::MAX] {
                let code = Code::invalid(bits, random);
                assert!(u64::from(code.0) < 1 << bits);
                assert!(code.port().is_none_or(|port| port.index() >= PortId::limit(bits)));
            }
        }
    }

    #[test]
    fn narrow_cells_allow_fewer_ports() {
        assert_eq!([8, 16, 32].map(PortId::limit), [64, MAX_PORTS, MAX_PORTS]);
    }
}
