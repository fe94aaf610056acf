//! The BPF link that holds a program on an interface, until the last descriptor of the link closes.
//!
//! It is made with system calls of our own because aya keeps a link's descriptor to itself, and systemd needs it.

use std::io;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};

use nix::errno::Errno;

use super::program::Program;

const BPF_LINK_CREATE: libc::c_int = 28;
const BPF_LINK_UPDATE: libc::c_int = 29;
const BPF_LINK_DETACH: libc::c_int = 34;
const BPF_XDP: u32 = 37;
const XDP_FLAGS_SKB_MODE: u32 = 1 << 1;
const XDP_FLAGS_DRV_MODE: u32 = 1 << 2;

/// Where the program runs.
#[derive(Clone, Copy, PartialEq)]
pub enum Hook {
    Driver,
    /// After the driver, which therefore needs no support for XDP.
    Generic,
}

pub struct BpfLink(pub OwnedFd);

impl BpfLink {
    pub fn create(program: &Program, interface: u32, hook: Hook) -> io::Result<Self> {
        let mode = match hook {
            Hook::Driver => XDP_FLAGS_DRV_MODE,
            Hook::Generic => XDP_FLAGS_SKB_MODE,
        };
        let fd = bpf(BPF_LINK_CREATE, [number(program), interface, BPF_XDP, mode])?;
        // SAFETY: the call returned a new descriptor.
        Ok(Self(unsafe { OwnedFd::from_raw_fd(fd as _) }))
    }

    /// Swaps in another program, with no moment between the two.
    pub fn update(&self, program: &Program) -> io::Result<()> {
        bpf(BPF_LINK_UPDATE, [number(&self.0), number(program)]).map(drop)
    }

    /// Takes the program off the interface now, whoever else holds the link.
    pub fn detach(self) {
        // It fails only if the interface is gone.
        let _ = bpf(BPF_LINK_DETACH, [number(&self.0)]);
    }
}

fn bpf<const WORDS: usize>(command: libc::c_int, attributes: [u32; WORDS]) -> io::Result<libc::c_long> {
    // SAFETY: the three commands used here take only integers, and read no more bytes than they are told.
    Ok(Errno::result(unsafe { libc::syscall(libc::SYS_bpf, command, attributes.as_ptr(), size_of_val(&attributes)) })?)
}

fn number(fd: &impl AsFd) -> u32 {
    fd.as_fd().as_raw_fd() as u32
}
