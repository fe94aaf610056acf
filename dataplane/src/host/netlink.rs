//! The host's network interfaces, and news of their changes.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use netlink_packet_core::{NLM_F_ACK, NLM_F_DUMP, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::link::{LinkAttribute, LinkFlags, LinkInfo, LinkLayerType, LinkMessage, LinkXdp};
use netlink_sys::protocols::NETLINK_ROUTE;
use netlink_sys::{Socket, SocketAddr};

/// An interface, as `ip -details link` shows it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Link {
    pub index: u32,
    pub name: String,
    /// `veth`, `tun`, `bridge` and so on. Empty for hardware.
    pub kind: String,
    pub is_ethernet: bool,
    /// Whether an administrator has set it up.
    pub enabled: bool,
    pub carrier: bool,
    pub mtu: u32,
    /// The id of the XDP program that is attached to it.
    pub xdp_program: Option<u32>,
}

impl Link {
    /// Whether frames can pass.
    pub fn is_up(&self) -> bool {
        self.enabled && self.carrier
    }
}

impl From<LinkMessage> for Link {
    fn from(message: LinkMessage) -> Self {
        let mut link = Self {
            index: message.header.index,
            is_ethernet: message.header.link_layer_type == LinkLayerType::Ether,
            enabled: message.header.flags.contains(LinkFlags::Up),
            carrier: message.header.flags.contains(LinkFlags::LowerUp),
            ..Self::default()
        };
        let kind = |info| if let LinkInfo::Kind(kind) = info { Some(kind.to_string()) } else { None };
        let program = |attribute| match attribute {
            LinkXdp::ProgId(id) | LinkXdp::DrvProgId(id) | LinkXdp::SkbProgId(id) | LinkXdp::HwProgId(id) => Some(id),
            _ => None,
        };
        for attribute in message.attributes {
            match attribute {
                LinkAttribute::IfName(name) => link.name = name,
                LinkAttribute::Mtu(mtu) => link.mtu = mtu,
                LinkAttribute::LinkInfo(infos) => link.kind = infos.into_iter().find_map(kind).unwrap_or_default(),
                LinkAttribute::Xdp(attributes) => link.xdp_program = attributes.into_iter().find_map(program),
                _ => {}
            }
        }
        link
    }
}

/// Sends one request, and collects the links in the answer.
pub fn request(message: RouteNetlinkMessage, flags: u16) -> io::Result<Vec<Link>> {
    let mut message = NetlinkMessage::from(message);
    message.header.flags = NLM_F_REQUEST | flags;
    message.finalize();
    let mut bytes = vec![0; message.buffer_len()];
    message.serialize(&mut bytes);
    let socket = Socket::new(NETLINK_ROUTE)?;
    socket.send_to(&bytes, &SocketAddr::new(0, 0), 0)?;

    let mut links = Vec::new();
    loop {
        let (datagram, _) = socket.recv_from_full()?;
        let mut rest = datagram.as_slice();
        while let Some(length) = rest.first_chunk().map(|&length| u32::from_ne_bytes(length) as usize) {
            match NetlinkMessage::deserialize(rest).map_err(io::Error::other)?.payload {
                NetlinkPayload::InnerMessage(RouteNetlinkMessage::NewLink(link)) => links.push(link.into()),
                NetlinkPayload::Error(error) if error.code.is_some() => return Err(error.to_io()),
                NetlinkPayload::Error(_) | NetlinkPayload::Done(_) => return Ok(links),
                _ => {}
            }
            rest = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
        }
    }
}

/// Every interface of this network namespace.
pub fn links() -> io::Result<Vec<Link>> {
    request(RouteNetlinkMessage::GetLink(LinkMessage::default()), NLM_F_DUMP)
}

/// The interface called `name`, if there is one. That may be an alternative name, and not the link's own.
pub fn link(name: &str) -> io::Result<Option<Link>> {
    if name.len() >= libc::IFNAMSIZ || name.contains('\0') {
        return Ok(None);
    }
    let mut message = LinkMessage::default();
    message.attributes.push(LinkAttribute::IfName(name.to_owned()));
    match request(RouteNetlinkMessage::GetLink(message), NLM_F_ACK) {
        Err(error) if error.raw_os_error() == Some(libc::ENODEV) => Ok(None),
        result => Ok(result?.pop()),
    }
}

/// Does what `ip link set up` does.
pub fn enable(index: u32) -> io::Result<()> {
    let mut message = LinkMessage::default();
    message.header.index = index;
    message.header.flags = LinkFlags::Up;
    message.header.change_mask = LinkFlags::Up;
    request(RouteNetlinkMessage::SetLink(message), NLM_F_ACK).map(drop)
}

/// Becomes readable when any link changes.
///
/// The news itself is thrown away and the links are asked again, so news that was lost in a storm does no harm.
pub(crate) struct Monitor(Socket);

impl Monitor {
    pub fn new() -> io::Result<Self> {
        let mut socket = Socket::new(NETLINK_ROUTE)?;
        socket.bind_auto()?;
        socket.add_membership(libc::RTNLGRP_LINK)?;
        socket.set_non_blocking(true)?;
        socket.set_no_enobufs(true)?;
        Ok(Self(socket))
    }

    pub fn drain(&self) {
        while self.0.recv(&mut &mut [0_u8; 16][..], 0).is_ok() {}
    }
}

impl AsFd for Monitor {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
