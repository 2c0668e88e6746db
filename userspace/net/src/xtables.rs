//! Whether a table of legacy iptables, ip6tables or arptables has rules. They answer through socket
//! options: see linux/netfilter_ipv4/ip_tables.h, which the other two follow.

use std::{
    io,
    os::fd::{AsRawFd, OwnedFd},
};

use rustix::net::{AddressFamily, SocketType};

const NAME: usize = 32;
/// The size of `struct ipt_get_entries`, which the rules follow.
const LISTING: usize = 40;
/// Where `struct xt_standard_target` has its verdict.
const VERDICT: usize = 32;
const ACCEPT: i32 = -libc::NF_ACCEPT - 1;
/// A larger table is not fetched for the sake of its policies.
const LARGEST: usize = 64 << 10;

/// One family of tables.
#[derive(Clone, Copy, Debug)]
pub struct Xtables {
    family: AddressFamily,
    level: i32,
    /// The option that describes a table. The next one lists it.
    option: i32,
    hooks: usize,
    /// The size of a rule with no matches, up to its target.
    rule: usize,
}

impl Xtables {
    /// iptables.
    pub const IP: Self =
        Self { family: AddressFamily::INET, level: libc::SOL_IP, option: 64, hooks: 5, rule: 112 };
    /// ip6tables.
    pub const IP6: Self =
        Self { family: AddressFamily::INET6, level: libc::SOL_IPV6, rule: 168, ..Self::IP };
    /// arptables.
    pub const ARP: Self = Self { option: 96, hooks: 3, rule: 192, ..Self::IP };

    /// Whether a chain at one of `hooks` has a rule, or may drop by default. Asking sets the table
    /// up if this namespace lacks it, so take its name from `/proc/net`.
    pub fn is_in_use(self, table: &str, hooks: &[u32]) -> io::Result<bool> {
        let socket = rustix::net::socket(self.family, SocketType::DGRAM, None)?;
        // `struct ipt_getinfo`: the valid hooks, where each one's chain starts, where each one's
        // policy is, the number of rules, and their size.
        let info = self.ask(&socket, self.option, table, NAME + 4 * (3 + 2 * self.hooks), 0)?;
        let word = |at: usize| u32::from_ne_bytes(info[NAME..].as_chunks().0[at]) as usize;
        let (valid, size) = (word(0), word(2 + 2 * self.hooks));
        let (start, policy) = (|hook| word(1 + hook), |hook| word(1 + self.hooks + hook));
        let mut chains =
            (0..self.hooks).filter(|&hook| valid >> hook & 1 == 1 && hooks.contains(&(hook as _)));
        if size > LARGEST || chains.clone().any(|hook| start(hook) != policy(hook)) {
            return Ok(true);
        }
        let listing = self.ask(&socket, self.option + 1, table, LISTING + size, size as u32)?;
        Ok(chains.any(|hook| {
            let verdict = listing.get(LISTING + policy(hook) + self.rule + VERDICT..);
            !verdict.is_some_and(|verdict| verdict.starts_with(&ACCEPT.to_ne_bytes()))
        }))
    }

    /// Both requests start with the table's name. That for a listing goes on with its size.
    #[allow(unsafe_code)]
    fn ask(
        self,
        socket: &OwnedFd,
        option: i32,
        table: &str,
        length: usize,
        size: u32,
    ) -> io::Result<Vec<u8>> {
        let mut buffer = table.as_bytes().to_vec();
        buffer.resize(NAME, 0);
        buffer.extend(size.to_ne_bytes());
        buffer.resize(length, 0);
        let (start, mut length) = (buffer.as_mut_ptr().cast(), length as libc::socklen_t);
        // SAFETY: the kernel writes no more than `length` bytes, which the buffer has.
        match unsafe {
            libc::getsockopt(socket.as_raw_fd(), self.level, option, start, &mut length)
        } {
            0 => Ok(buffer),
            _ => Err(io::Error::last_os_error()),
        }
    }
}
