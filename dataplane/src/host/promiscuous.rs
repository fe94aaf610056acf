//! Promiscuous mode that lasts as long as a descriptor, so that even a crash undoes it.

use std::io;
use std::os::fd::{AsRawFd, OwnedFd};

use nix::errno::Errno;
use nix::sys::socket::{AddressFamily, SockFlag, SockType, socket};

pub fn hold(interface: u32) -> io::Result<OwnedFd> {
    // Without a protocol, the socket receives nothing.
    let fd = socket(AddressFamily::Packet, SockType::Raw, SockFlag::SOCK_CLOEXEC, None)?;
    let mr_type = libc::PACKET_MR_PROMISC as _;
    let request = libc::packet_mreq { mr_ifindex: interface as _, mr_type, mr_alen: 0, mr_address: [0; 8] };
    let (option, size) = (libc::PACKET_ADD_MEMBERSHIP, size_of_val(&request) as _);
    // SAFETY: the kernel reads one `packet_mreq`.
    Errno::result(unsafe {
        libc::setsockopt(fd.as_raw_fd(), libc::SOL_PACKET, option, (&raw const request).cast(), size)
    })?;
    Ok(fd)
}
