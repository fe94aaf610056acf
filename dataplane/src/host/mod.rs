//! What the dataplane asks of Linux besides AF_XDP. `millrace doctor` uses the same probes.

pub mod cores;
pub mod ethtool;
pub mod netlink;
pub mod privileges;
pub(crate) mod promiscuous;
pub(crate) mod tap;

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

/// Makes an `ioctl` about the interface `name`, with `argument` as the other half of the request.
///
/// # Safety
/// `argument` must be what `request` expects, and any pointer in it valid for what the kernel will do with it.
unsafe fn interface_ioctl(
    fd: BorrowedFd,
    request: libc::Ioctl,
    name: &str,
    argument: libc::__c_anonymous_ifr_ifru,
) -> io::Result<()> {
    let mut data = libc::ifreq { ifr_name: [0; libc::IFNAMSIZ], ifr_ifru: argument };
    if name.len() >= libc::IFNAMSIZ || name.contains('\0') {
        return Err(io::Error::new(io::ErrorKind::InvalidInput, "an interface name has at most 15 characters"));
    }
    for (slot, byte) in data.ifr_name.iter_mut().zip(name.bytes()) {
        *slot = byte as libc::c_char;
    }
    // SAFETY: the name is terminated, and the caller vouches for the rest.
    nix::errno::Errno::result(unsafe { libc::ioctl(fd.as_raw_fd(), request, &raw mut data) })?;
    Ok(())
}
