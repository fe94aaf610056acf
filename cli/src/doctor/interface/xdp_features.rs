//! Asks the kernel's `netdev` netlink family (Linux 6.3) what XDP a driver can do, without attaching to it.

use std::os::fd::{AsRawFd, OwnedFd};

use nix::libc::{CTRL_ATTR_FAMILY_ID, CTRL_ATTR_FAMILY_NAME, CTRL_CMD_GETFAMILY, GENL_ID_CTRL, NLM_F_REQUEST};
use nix::sys::socket::{AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType, recv, send, socket};

const DEVICE_GET: u8 = 1;
const DEVICE_INDEX: u16 = 1;
const DEVICE_XDP_FEATURES: u16 = 3;
/// The bits of that attribute.
const REDIRECT: u64 = 1 << 1;
const ZERO_COPY: u64 = 1 << 3;
const RX_MULTI_BUFFER: u64 = 1 << 5;
/// The netlink header and the generic one.
const HEADER_BYTES: usize = 20;

#[derive(Clone, Copy)]
pub struct XdpFeatures {
    /// Redirects from within the driver.
    pub native: bool,
    pub zero_copy: bool,
    pub multi_buffer: bool,
}

pub fn of(interface_index: u32) -> Option<XdpFeatures> {
    let socket =
        socket(AddressFamily::Netlink, SockType::Raw, SockFlag::SOCK_CLOEXEC, SockProtocol::NetlinkGeneric).ok()?;
    let name = (CTRL_ATTR_FAMILY_NAME as u16, &b"netdev\0"[..]);
    let family = ask(&socket, GENL_ID_CTRL as u16, CTRL_CMD_GETFAMILY as u8, name, CTRL_ATTR_FAMILY_ID as u16)?;
    let index = (DEVICE_INDEX, &interface_index.to_ne_bytes()[..]);
    let bits = u64::from_ne_bytes(ask(&socket, u16::from_ne_bytes(family), DEVICE_GET, index, DEVICE_XDP_FEATURES)?);
    Some(XdpFeatures {
        native: bits & REDIRECT != 0,
        zero_copy: bits & ZERO_COPY != 0,
        multi_buffer: bits & RX_MULTI_BUFFER != 0,
    })
}

/// Sends a command with one attribute, and returns the `wanted` attribute of the answer.
fn ask<const N: usize>(
    socket: &OwnedFd,
    family: u16,
    command: u8,
    (kind, value): (u16, &[u8]),
    wanted: u16,
) -> Option<[u8; N]> {
    let attribute_bytes = 4 + value.len();
    let length = (HEADER_BYTES + attribute_bytes).next_multiple_of(4);
    let header =
        [&(length as u32).to_ne_bytes()[..], &family.to_ne_bytes(), &(NLM_F_REQUEST as u16).to_ne_bytes(), &[0; 8]];
    let body = [&[command, 1, 0, 0][..], &(attribute_bytes as u16).to_ne_bytes(), &kind.to_ne_bytes(), value];
    let mut request = [header.concat(), body.concat()].concat();
    request.resize(length, 0);
    send(socket.as_raw_fd(), &request, MsgFlags::empty()).ok()?;

    let mut answer = [0; 8192];
    let length = recv(socket.as_raw_fd(), &mut answer, MsgFlags::empty()).ok()?;
    // An error comes under another family.
    let mut rest = answer.get(HEADER_BYTES..length).filter(|_| answer[4..6] == family.to_ne_bytes())?;
    loop {
        let &[a, b, c, d] = rest.first_chunk()?;
        let (length, kind) = (usize::from(u16::from_ne_bytes([a, b])), u16::from_ne_bytes([c, d]));
        let value = rest.get(4..length)?;
        if kind == wanted {
            return value.try_into().ok();
        }
        rest = rest.get(length.next_multiple_of(4)..)?;
    }
}
