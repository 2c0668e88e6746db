//! Packet captures, read as a switch would learn from them: each source address, in its frame's
//! VLAN, on the interface where it was last seen.

use std::collections::{HashMap, hash_map::Entry};

use pcap_parser::{
    Block, EnhancedPacketBlock, InterfaceDescriptionBlock, Linktype, OptionCode, nom,
    traits::PcapNGPacketBlock,
};
use xorfib_layout::{Key, Mac};

use crate::{
    Error, Format, MAX_ROWS, MacTable, Reason, State,
    builder::{Builder, Scope, Verdict, multicast, too_many_rows},
    input::Input,
};

/// The largest packet or block. libpcap's own limit for Ethernet is a quarter of this.
const MAX_BLOCK: usize = 1 << 20;
const MAX_INTERFACES: usize = 1 << 16;
const PCAP_MAGICS: [u32; 2] = [0xa1b2_c3d4, 0xa1b2_3c4d];
const PCAPNG_MAGIC: &[u8] = b"\n\r\r\n";
/// 802.1Q, 802.1ad, and what stood for the latter before it had a number.
const TAG_TYPES: [u16; 3] = [0x8100, 0x88a8, 0x9100];

pub(crate) fn recognises(head: &[u8]) -> bool {
    let Some(&magic) = head.first_chunk() else { return false };
    let byte_order = head.get(8..12);
    PCAP_MAGICS.contains(&u32::from_le_bytes(magic))
        || PCAP_MAGICS.contains(&u32::from_be_bytes(magic))
        || (magic == PCAPNG_MAGIC
            && matches!(byte_order, Some(b"\x1a\x2b\x3c\x4d" | b"\x4d\x3c\x2b\x1a")))
}

pub(crate) fn read(mut input: Input) -> Result<MacTable, Error> {
    input.widen(MAX_BLOCK);
    let mut capture = Capture {
        interfaces: Vec::new(),
        hosts: Vec::new(),
        index: HashMap::new(),
        packets: 0,
        table: Builder::new(),
    };
    if input.window()?.starts_with(PCAPNG_MAGIC) {
        capture.read_pcapng(&mut input)?;
    } else {
        capture.read_pcap(&mut input)?;
    }
    capture.finish()
}

struct Interface {
    name: String,
    link: Linktype,
}

struct Host {
    key: Key,
    interface: u16,
    /// The capture marks every frame of its so far as sent by the capturing machine.
    only_outbound: bool,
    packet: u32,
}

struct Capture {
    interfaces: Vec<Interface>,
    hosts: Vec<Host>,
    index: HashMap<Key, u32>,
    packets: u32,
    table: Builder,
}

impl Capture {
    fn read_pcap(&mut self, input: &mut Input) -> Result<(), Error> {
        let (length, header) = self.parse(input.window()?, pcap_parser::parse_pcap_header)?;
        input.consume(length);
        // The upper bits describe the frame check sequence.
        self.add_interface(None, Linktype(header.network.0 & 0xffff))?;
        self.require_ethernet()?;
        let parser = match header.is_bigendian() {
            true => pcap_parser::parse_pcap_frame_be,
            false => pcap_parser::parse_pcap_frame,
        };
        while let window @ [_, ..] = input.window()? {
            let (length, packet) = self.parse(window, parser)?;
            self.add_frame(0, packet.data, false)?;
            input.consume(length);
        }
        Ok(())
    }

    fn read_pcapng(&mut self, input: &mut Input) -> Result<(), Error> {
        // Each section has its own byte order, and numbers its interfaces from zero.
        let (mut big_endian, mut first) = (false, 0);
        while let window @ [_, ..] = input.window()? {
            let parser =
                if big_endian { pcap_parser::parse_block_be } else { pcap_parser::parse_block_le };
            let (length, block) = self.parse(window, parser)?;
            match block {
                Block::SectionHeader(section) => {
                    (big_endian, first) = (section.big_endian(), self.interfaces.len());
                }
                Block::InterfaceDescription(interface) => {
                    self.add_interface(name(&interface), interface.linktype)?;
                }
                Block::EnhancedPacket(packet) => {
                    let outbound = is_outbound(&packet, big_endian);
                    self.add_frame(first + packet.if_id as usize, packet.packet_data(), outbound)?;
                }
                Block::SimplePacket(packet) => {
                    self.add_frame(first, packet.packet_data(), false)?
                }
                Block::Unknown(block) if matches!(block.block_type, 2 | 0x0200_0000) => {
                    return Err(self
                        .error("an obsolete kind of packet block; rewrite the file with editcap"));
                }
                _ => {}
            }
            input.consume(length);
        }
        self.require_ethernet()
    }

    /// The length and the content of what starts `window`.
    fn parse<'a, T, E>(
        &self,
        window: &'a [u8],
        parser: impl Fn(&'a [u8]) -> nom::IResult<&'a [u8], T, E>,
    ) -> Result<(usize, T), Error> {
        let window = &window[..window.len().min(MAX_BLOCK)];
        match parser(window) {
            Ok((rest, parsed)) => Ok((window.len() - rest.len(), parsed)),
            Err(nom::Err::Incomplete(_)) if window.len() < MAX_BLOCK => {
                Err(self.error("the capture is cut short; editcap can save its whole packets"))
            }
            Err(nom::Err::Incomplete(_)) => {
                Err(self.error(format!("larger than the limit of {MAX_BLOCK} bytes, or damaged")))
            }
            Err(_) => Err(self.error("the capture is damaged")),
        }
    }

    /// An error in the packet that comes next.
    fn error(&self, cause: impl Into<String>) -> Error {
        Error::at(self.packets + 1, cause).in_packets()
    }

    fn add_interface(&mut self, name: Option<String>, link: Linktype) -> Result<(), Error> {
        if self.interfaces.len() == MAX_INTERFACES {
            return Err(self.error(format!("more than the limit of {MAX_INTERFACES} interfaces")));
        }
        let name = name.unwrap_or_else(|| format!("if{}", self.interfaces.len()));
        self.interfaces.push(Interface { name, link });
        Ok(())
    }

    fn require_ethernet(&self) -> Result<(), Error> {
        let is_ethernet = |interface: &Interface| interface.link == Linktype::ETHERNET;
        match self.interfaces.first() {
            Some(Interface { link, .. }) if !self.interfaces.iter().any(is_ethernet) => {
                Err(Error::new(format!(
                    "the capture is not Ethernet: its link type is {link}; capture on an Ethernet \
                     interface by name, not on `any`"
                )))
            }
            _ => Ok(()),
        }
    }

    fn add_frame(&mut self, interface: usize, frame: &[u8], outbound: bool) -> Result<(), Error> {
        let key = match self.interfaces.get(interface) {
            Some(Interface { link: Linktype::ETHERNET, .. }) => source(frame),
            Some(_) => Err(Reason::NotEthernet),
            None => return Err(self.error("the capture does not describe this packet's interface")),
        };
        let packet = self.packets + 1;
        let interface = interface as u16;
        match key.map(|key| (key, self.index.entry(key))) {
            Err(reason) => self.table.skip(reason),
            Ok((_, Entry::Vacant(_))) if self.hosts.len() == MAX_ROWS => {
                return Err(self.error(too_many_rows()));
            }
            Ok((key, Entry::Vacant(slot))) => {
                slot.insert(self.hosts.len() as u32);
                self.hosts.push(Host { key, interface, only_outbound: outbound, packet });
            }
            Ok((_, Entry::Occupied(slot))) => {
                let host = &mut self.hosts[*slot.get() as usize];
                let name = |interface: u16| &self.interfaces[usize::from(interface)].name;
                // A frame on its way out says nothing of where its sender is.
                let moved = !outbound && name(interface) != name(host.interface);
                self.table.skip(if moved && !host.only_outbound {
                    Reason::Moved
                } else {
                    Reason::Repeat
                });
                host.only_outbound &= outbound;
                if moved {
                    (host.interface, host.packet) = (interface, packet);
                }
            }
        }
        self.packets = packet;
        Ok(())
    }

    fn finish(mut self) -> Result<MacTable, Error> {
        drop(self.index);
        self.hosts.sort_unstable_by_key(|host| host.packet);
        for Host { key, interface, packet, .. } in self.hosts {
            let port = &self.interfaces[usize::from(interface)].name;
            let verdict =
                Verdict::Keep { key, port, state: Some(State::Dynamic), scope: Scope::Switch };
            self.table.add(packet, verdict).map_err(Error::in_packets)?;
        }
        self.table.finish(Format::Capture)
    }
}

/// The frame's source, in the VLAN of its outer tag.
fn source(frame: &[u8]) -> Result<Key, Reason> {
    let &[_, _, _, _, _, _, a, b, c, d, e, f, high, low, ref rest @ ..] = frame else {
        return Err(Reason::Runt);
    };
    let mac = Mac::from_octets([a, b, c, d, e, f]);
    multicast(mac).or((!mac.is_host()).then_some(Reason::ZeroAddress)).map_or(Ok(()), Err)?;
    if !TAG_TYPES.contains(&u16::from_be_bytes([high, low])) {
        return Ok(Key::new(mac, None));
    }
    match u16::from_be_bytes(*rest.first_chunk().ok_or(Reason::Runt)?) & 0xfff {
        0xfff => Err(Reason::ReservedVlan),
        vid => Ok(Key::with_vid(mac, vid)),
    }
}

fn name(interface: &InterfaceDescriptionBlock) -> Option<String> {
    let option = interface.options.iter().find(|option| option.code == OptionCode::IfName)?;
    let name = String::from_utf8_lossy(option.as_bytes().ok()?);
    let name: String = name.chars().take_while(|&c| c != '\0').take(256).collect();
    (!name.is_empty()).then_some(name)
}

/// The low two bits of `epb_flags`, option 2, are the direction.
fn is_outbound(packet: &EnhancedPacketBlock, big_endian: bool) -> bool {
    let flags = packet.options.iter().find(|option| option.code.0 == 2);
    let low_byte = flags.and_then(|flags| flags.value.get(if big_endian { 3 } else { 0 }));
    low_byte.is_some_and(|byte| byte & 3 == 2)
}
