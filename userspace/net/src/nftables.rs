//! Where nftables has rules. The numbers are those of `linux/netfilter/nf_tables.h`.

use std::io;

use netlink_sys::protocols::NETLINK_NETFILTER;

use crate::{
    message::{Attributes, Body, field, text},
    socket::{Socket, errno},
};

const GETCHAIN: u16 = 10 << 8 | 4;
const GETGEN: u16 = 10 << 8 | 16;
/// The size of `struct nfgenmsg`.
const HEADER: usize = 4;
const GEN_ID: u16 = 1;
const CHAIN_TABLE: u16 = 1;
const CHAIN_NAME: u16 = 3;
const CHAIN_HOOK: u16 = 4;
const CHAIN_POLICY: u16 = 5;
const CHAIN_USE: u16 = 6;
const HOOK_NUMBER: u16 = 1;
const HOOK_DEV: u16 = 3;
const HOOK_DEVS: u16 = 4;
const DEVICE_NAME: u16 = 1;
const DEVICE_PREFIX: u16 = 2;

/// A base chain that has rules, or drops by default.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Chain {
    /// Its table's name and its own.
    pub name: String,
    /// An `NFPROTO_` number.
    pub family: i32,
    /// The number of its hook within that family.
    pub hook: u32,
    /// For a hook on devices: their names, or the starts of them.
    pub devices: Vec<String>,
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
        let all = Body::new(&[0; HEADER]);
        let generation =
            number(Attributes::after(HEADER, &socket.request(GETGEN, 0, &all)?), GEN_ID);
        if generation.is_none() || generation != self.generation {
            self.chains =
                socket.dump(GETCHAIN, &all)?.iter().filter_map(|body| chain(body)).collect();
            self.generation = generation;
        }
        Ok(())
    }
}

fn number(attributes: Attributes, kind: u16) -> Option<u32> {
    field(attributes.bytes(kind)?, 0).map(u32::from_be_bytes)
}

fn chain(body: &[u8]) -> Option<Chain> {
    let attributes = Attributes::after(HEADER, body);
    let (hook, accepts) = (attributes.nested(CHAIN_HOOK), Some(libc::NF_ACCEPT as u32));
    if number(attributes, CHAIN_USE) == Some(0) && number(attributes, CHAIN_POLICY) == accepts {
        return None;
    }
    let list = hook.nested(HOOK_DEVS);
    Some(Chain {
        name: format!("{} {}", attributes.text(CHAIN_TABLE)?, attributes.text(CHAIN_NAME)?),
        family: (*body.first()?).into(),
        hook: number(hook, HOOK_NUMBER)?,
        devices: hook
            .all(HOOK_DEV)
            .chain(list.all(DEVICE_NAME))
            .chain(list.all(DEVICE_PREFIX))
            .map(text)
            .collect(),
    })
}
