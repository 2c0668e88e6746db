//! BPF filters on a link's ingress.

use std::{
    io,
    os::fd::{AsRawFd, BorrowedFd},
};

use netlink_packet_core::{NLM_F_CREATE, NLM_F_EXCL};

use crate::{Netlink, message::Body};

/// `TC_H_MAKE(TC_H_CLSACT, TC_H_MIN_INGRESS)`, which names an ingress qdisc too.
const INGRESS: u32 = 0xffff_fff2;
const HANDLE: u32 = 1;
const TCA_BPF_FD: u16 = 6;
const TCA_BPF_NAME: u16 = 7;
const TCA_BPF_FLAGS: u16 = 8;
const TCA_BPF_FLAG_ACT_DIRECT: u32 = 1;

impl Netlink {
    /// Makes `program` the ingress filter of this priority, for every protocol. One that is there
    /// is swapped between two frames with `replace`, and is the error `EEXIST` without.
    pub fn put_bpf_filter(
        &mut self,
        index: u32,
        priority: u16,
        (name, program): (&str, BorrowedFd),
        replace: bool,
    ) -> io::Result<()> {
        // `struct tcmsg`, whose last field has the priority and the protocol.
        let info = u32::from(priority) << 16 | u32::from((libc::ETH_P_ALL as u16).to_be());
        let header = [0, index, HANDLE, INGRESS, info].map(u32::to_ne_bytes);
        let options = Body::list()
            .u32(TCA_BPF_FD, program.as_raw_fd() as u32)
            .text(TCA_BPF_NAME, name)
            .u32(TCA_BPF_FLAGS, TCA_BPF_FLAG_ACT_DIRECT);
        let body = Body::new(header.as_flattened())
            .text(libc::TCA_KIND, "bpf")
            .nest(libc::TCA_OPTIONS, options);
        let flags = if replace { NLM_F_CREATE } else { NLM_F_CREATE | NLM_F_EXCL };
        self.socket.request(libc::RTM_NEWTFILTER, flags, &body).map(drop)
    }
}
