//! BPF links, by the system call itself. aya's links cannot be detached while they are pinned
//! (unpinning only detaches some time later), and its XDP attachment may fall back to netlink.

use std::{
    ffi::CString,
    io,
    os::{
        fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd},
        unix::ffi::OsStrExt,
    },
    path::Path,
};

use aya::programs::TcAttachType;
use aya_obj::generated::{XDP_FLAGS_DRV_MODE, bpf_attach_type, bpf_attr, bpf_cmd};

pub struct Link(OwnedFd);

impl Link {
    /// Runs `program` last among the interface's tcx programs.
    pub fn tcx(program: BorrowedFd, ifindex: u32) -> io::Result<Self> {
        Self::create(program, ifindex, bpf_attach_type::BPF_TCX_INGRESS, 0)
    }

    /// Runs `program` in the interface's driver, and never as generic XDP.
    pub fn xdp(program: BorrowedFd, ifindex: u32) -> io::Result<Self> {
        Self::create(program, ifindex, bpf_attach_type::BPF_XDP, XDP_FLAGS_DRV_MODE)
    }

    fn create(
        program: BorrowedFd,
        ifindex: u32,
        kind: bpf_attach_type,
        flags: u32,
    ) -> io::Result<Self> {
        let attributes = [program.as_raw_fd() as u32, ifindex, kind as u32, flags];
        bpf_fd(bpf_cmd::BPF_LINK_CREATE, &attributes).map(Self)
    }

    pub fn open(path: &Path) -> io::Result<Self> {
        let path = CString::new(path.as_os_str().as_bytes())?;
        bpf_fd(bpf_cmd::BPF_OBJ_GET, &with_path(&path, 0)).map(Self)
    }

    pub fn pin(&self, path: &Path) -> io::Result<()> {
        let path = CString::new(path.as_os_str().as_bytes())?;
        bpf(bpf_cmd::BPF_OBJ_PIN, &with_path(&path, self.fd())).map(drop)
    }

    /// Swaps the program between one frame and the next.
    pub fn update(&self, program: BorrowedFd) -> io::Result<()> {
        bpf(bpf_cmd::BPF_LINK_UPDATE, &[self.fd(), program.as_raw_fd() as u32]).map(drop)
    }

    pub fn detach(&self) -> io::Result<()> {
        bpf(bpf_cmd::BPF_LINK_DETACH, &[self.fd()]).map(drop)
    }

    /// False once it has been detached, or its interface deleted.
    pub fn is_attached(&self) -> bool {
        crate::fdinfo(&self.0, "ifindex").is_ok_and(|ifindex| ifindex != 0)
    }

    pub fn program_id(&self) -> Option<u32> {
        crate::fdinfo(&self.0, "prog_id").ok()?.try_into().ok()
    }

    pub fn id(&self) -> Option<u32> {
        crate::fdinfo(&self.0, "link_id").ok()?.try_into().ok()
    }

    fn fd(&self) -> u32 {
        self.0.as_raw_fd() as u32
    }
}

/// For each tcx program on one side of an interface, the ID of its link, or 0 if it has none.
/// aya's query goes on to open the programs, which takes `CAP_SYS_ADMIN`.
#[allow(unsafe_code)]
pub fn tcx_links(ifindex: u32, side: TcAttachType) -> io::Result<Vec<u32>> {
    /// `BPF_MPROG_MAX`.
    const MOST: usize = 64;
    let kind = match side {
        TcAttachType::Egress => bpf_attach_type::BPF_TCX_EGRESS,
        _ => bpf_attach_type::BPF_TCX_INGRESS,
    };
    let (mut programs, mut links) = ([0_u32; MOST], [0_u32; MOST]);
    // SAFETY: `bpf_attr` is plain integers. The kernel writes to it, and at most `count` IDs to
    // each of the arrays.
    let (result, count) = unsafe {
        let mut attributes: bpf_attr = std::mem::zeroed();
        let query = &mut attributes.query;
        query.__bindgen_anon_1.target_ifindex = ifindex;
        query.attach_type = kind as u32;
        query.prog_ids = programs.as_mut_ptr().expose_provenance() as u64;
        query.link_ids = links.as_mut_ptr().expose_provenance() as u64;
        query.__bindgen_anon_2.count = MOST as u32;
        let (command, size) = (bpf_cmd::BPF_PROG_QUERY as u32, size_of::<bpf_attr>());
        let result = libc::syscall(libc::SYS_bpf, command, &raw mut attributes, size);
        (result, attributes.query.__bindgen_anon_2.count)
    };
    match (result < 0).then(io::Error::last_os_error) {
        None => Ok(links.into_iter().take(count as usize).collect()),
        // The kernel has no tcx, or the interface has gone.
        Some(error) if matches!(error.raw_os_error(), Some(libc::EINVAL | libc::ENODEV)) => {
            Ok(Vec::new())
        }
        Some(error) => Err(error),
    }
}

fn with_path(path: &CString, fd: u32) -> [u32; 3] {
    let address = path.as_ptr().expose_provenance() as u64;
    [address as u32, (address >> 32) as u32, fd]
}

/// `attributes` are the first fields of the command's `bpf_attr`; the kernel zeroes the rest.
#[allow(unsafe_code)]
fn bpf(command: bpf_cmd, attributes: &[u32]) -> io::Result<i32> {
    // SAFETY: the commands used here only read the attributes, and a path that the caller keeps.
    let result = unsafe {
        libc::syscall(libc::SYS_bpf, command as u32, attributes.as_ptr(), size_of_val(attributes))
    };
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result as i32) }
}

#[allow(unsafe_code)]
fn bpf_fd(command: bpf_cmd, attributes: &[u32]) -> io::Result<OwnedFd> {
    // SAFETY: the commands given to this function return a new descriptor.
    bpf(command, attributes).map(|fd| unsafe { OwnedFd::from_raw_fd(fd) })
}
