//! TAP devices: ports whose other end is the host's own stack.

use std::fs::{File, OpenOptions};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;

/// Opens the TAP device `name`, creating it if there is none. One made here disappears when the file is closed.
pub fn open(name: &str) -> io::Result<File> {
    let file = OpenOptions::new().read(true).write(true).custom_flags(libc::O_NONBLOCK).open("/dev/net/tun")?;
    let flags = libc::__c_anonymous_ifr_ifru { ifru_flags: (libc::IFF_TAP | libc::IFF_NO_PI) as libc::c_short };
    // SAFETY: `TUNSETIFF` takes flags, and no pointer.
    unsafe { super::interface_ioctl(file.as_fd(), libc::TUNSETIFF, name, flags) }?;
    Ok(file)
}
