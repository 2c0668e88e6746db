//! Where nftables has rules.

use std::io;

use netlink_packet_netfilter::{
    NetfilterHeader, NetfilterMessage, NetfilterProtoFamily,
    nftables::{ChainAttribute, ChainMessage, GenAttribute, GenMessage, NfTablesMessage},
};
use netlink_sys::protocols::NETLINK_NETFILTER;

use crate::{
    attributes::{Attributes, text},
    socket::{Socket, errno},
};

// From linux/netfilter/nf_tables.h. The crate gives up on a chain's hook if a device's name is not
// UTF-8, which would hide the chain, and does not decode the list of devices.
const CHAIN_HOOK: u16 = 4;
const HOOK_NUMBER: u16 = 1;
const HOOK_DEV: u16 = 3;
const HOOK_DEVS: u16 = 4;
const DEVICE_NAME: u16 = 1;
const DEVICE_PREFIX: u16 = 2;

/// How often a dump is begun before a rule set that keeps changing is given up on.
const DUMP_ATTEMPTS: usize = 8;

/// A base chain that has rules, or drops by default.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Chain {
    /// Its table's name and its own.
    pub name: String,
    /// An `NFPROTO_` number.
    pub family: i32,
    /// The number of its hook within that family.
    pub hook: u32,
    /// For a hook on devices: their names.
    pub devices: Vec<String>,
    /// And the starts of the names that its wildcards match.
    pub prefixes: Vec<String>,
}

impl Chain {
    /// Whether its hook is on the device with this name.
    pub fn is_on(&self, device: &str) -> bool {
        self.devices.iter().any(|name| name == device)
            || self.prefixes.iter().any(|prefix| device.starts_with(prefix))
    }

    fn parse(payload: &[u8]) -> Option<Self> {
        let header = NetfilterHeader::parse(payload).ok()?;
        let attributes = Attributes::after(&header, payload);
        let (mut names, mut empty, mut accepts) = (Vec::new(), false, false);
        attributes.decode().for_each(|attribute| match attribute {
            ChainAttribute::Table(name) | ChainAttribute::Name(name) => names.push(name),
            ChainAttribute::Use(rules) => empty = rules == 0,
            ChainAttribute::Policy(policy) => accepts = policy == libc::NF_ACCEPT as u32,
            _ => {}
        });
        let hook = attributes.nested(CHAIN_HOOK);
        let list = hook.nested(HOOK_DEVS);
        (!empty || !accepts).then_some(Self {
            name: names.join(" "),
            family: u8::from(header.family).into(),
            hook: u32::from_be(hook.u32(HOOK_NUMBER)?),
            devices: hook.all(HOOK_DEV).chain(list.all(DEVICE_NAME)).map(text).collect(),
            prefixes: list.all(DEVICE_PREFIX).map(text).collect(),
        })
    }
}

/// A view of the rule set.
#[derive(Default)]
pub struct Nftables {
    socket: Option<Socket>,
    generation: Option<u32>,
    chains: Vec<Chain>,
}

impl Nftables {
    /// The chains that act on frames. It is cheap while the rule set stays the same.
    pub fn chains(&mut self) -> io::Result<&[Chain]> {
        match self.refresh() {
            // The kernel has no nftables.
            Err(error) if matches!(errno(&error), Some(libc::EPROTONOSUPPORT | libc::EINVAL)) => {
                Ok(&[])
            }
            outcome => outcome.map(|()| &*self.chains),
        }
    }

    fn refresh(&mut self) -> io::Result<()> {
        let socket = match &mut self.socket {
            Some(socket) => socket,
            none => none.insert(Socket::open(NETLINK_NETFILTER)?),
        };
        let header = NetfilterHeader::new(NetfilterProtoFamily::Unspec, 0, 0);
        let ask = |message| NetfilterMessage::new(header.clone(), message);
        let request = ask(NfTablesMessage::GetGen(GenMessage { attributes: Vec::new() }));
        let generation = (Attributes::after(&header, &socket.request(0, request)?).decode())
            .find_map(|it| if let GenAttribute::Id(id) = it { Some(id) } else { None });
        if generation.is_some() && generation == self.generation {
            return Ok(());
        }
        for _ in 0..DUMP_ATTEMPTS {
            let request = ask(NfTablesMessage::GetChain(ChainMessage { attributes: Vec::new() }));
            let mut chains = Vec::new();
            if socket.dump(request, |payload| chains.extend(Chain::parse(payload)))? {
                (self.chains, self.generation) = (chains, generation);
                return Ok(());
            }
        }
        Err(io::Error::new(io::ErrorKind::ResourceBusy, "they keep changing"))
    }
}
