//! Whether legacy ebtables has rules. It is older than netlink, and answers through socket options:
//! see linux/netfilter_bridge/ebtables.h.

use std::{
    io,
    os::fd::{AsRawFd, OwnedFd},
    path::Path,
};

use rustix::net::{AddressFamily, SocketType};

const TABLES: [&str; 3] = ["filter", "nat", "broute"];
const SO_GET_INFO: i32 = 128;
const SO_GET_ENTRIES: i32 = 129;
/// The size of `struct ebt_entries`, which is all that a chain with no rules is.
const CHAIN: usize = 48;
const POLICY_OFFSET: usize = 40;
const DROP: i32 = -2;
const ROOM: usize = 64 * CHAIN;

/// `struct ebt_replace`, followed by room for the chains.
#[repr(C)]
struct Query {
    name: [u8; 32],
    valid_hooks: u32,
    rules: u32,
    size: u32,
    hook_entries: [usize; 6],
    counter_count: u32,
    counters: usize,
    entries: *mut u8,
    room: [u8; ROOM],
}

/// A view of this namespace's tables.
#[derive(Default)]
pub struct Ebtables {
    /// Tables that a kernel with ebtables built in has turned out to lack.
    missing: Vec<&'static str>,
}

impl Ebtables {
    /// The first table that has a rule or drops by default.
    pub fn table_in_use(&mut self) -> io::Result<Option<&'static str>> {
        let is_loaded = |module: &str| Path::new("/sys/module").join(module).exists();
        let socket = rustix::net::socket(AddressFamily::INET, SocketType::DGRAM, None)?;
        for table in TABLES {
            // Asking runs modprobe for a table that the kernel lacks. One that it has is set up,
            // empty, in this namespace, as by `ebtables -L`.
            let may_be_built_in = !is_loaded("ebtables") && !self.missing.contains(&table);
            if !may_be_built_in && !is_loaded(&format!("ebtable_{table}")) {
                continue;
            }
            match is_in_use(&socket, table) {
                Ok(false) => {}
                Ok(true) => return Ok(Some(table)),
                Err(error) if error.raw_os_error() == Some(libc::ENOPROTOOPT) => break,
                Err(error) if error.kind() == io::ErrorKind::NotFound => self.missing.push(table),
                Err(error) => return Err(error),
            }
        }
        Ok(None)
    }
}

fn is_in_use(socket: &OwnedFd, table: &str) -> io::Result<bool> {
    let mut query = Query {
        name: [0; 32],
        valid_hooks: 0,
        rules: 0,
        size: 0,
        hook_entries: [0; 6],
        counter_count: 0,
        counters: 0,
        entries: std::ptr::null_mut(),
        room: [0; ROOM],
    };
    query.name[..table.len()].copy_from_slice(table.as_bytes());
    query.ask(socket, SO_GET_INFO)?;
    if query.rules > 0 || query.size as usize > ROOM {
        return Ok(true);
    }
    query.ask(socket, SO_GET_ENTRIES)?;
    let mut chains = query.room[..query.size as usize].chunks_exact(CHAIN);
    Ok(chains.any(|chain| chain[POLICY_OFFSET..].starts_with(&DROP.to_ne_bytes())))
}

impl Query {
    #[allow(unsafe_code)]
    fn ask(&mut self, socket: &OwnedFd, option: i32) -> io::Result<()> {
        let header = std::mem::offset_of!(Self, room);
        let mut length = (header + ROOM.min(self.size as usize)) as libc::socklen_t;
        let query = &raw mut *self;
        // SAFETY: the kernel writes the header, or the chains if their size is the one that
        // `length` gives. Both lie within `self`.
        let result = unsafe {
            (*query).entries = query.cast::<u8>().add(header);
            libc::getsockopt(
                socket.as_raw_fd(),
                libc::IPPROTO_IP,
                option,
                query.cast(),
                &mut length,
            )
        };
        if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
    }
}
