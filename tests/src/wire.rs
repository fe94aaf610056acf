//! Raw Ethernet frames, sent and received through AF_PACKET.

use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{self, AddressFamily, LinkAddr, MsgFlags, SockFlag, SockType, SockaddrLike, sockopt};

use crate::{Namespace, PATIENCE};

/// A raw socket on one interface. It receives what arrives there, and not what leaves.
///
/// The kernel takes the outer VLAN tag off a frame before a raw socket sees it.
pub struct Wire(OwnedFd);

impl Wire {
    pub fn open(namespace: &Namespace, interface: &str) -> Self {
        namespace.enter(|| {
            let fd = socket::socket(
                AddressFamily::Packet,
                SockType::Raw,
                SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK,
                None,
            )
            .expect("socket");
            socket::setsockopt(&fd, sockopt::RcvBufForce, &(64 << 20)).expect("enlarge the receive buffer");
            let address = libc::sockaddr_ll {
                sll_family: libc::AF_PACKET as u16,
                sll_protocol: (libc::ETH_P_ALL as u16).to_be(),
                sll_ifindex: nix::net::if_::if_nametoindex(interface).expect("the interface exists") as i32,
                sll_hatype: 0,
                sll_pkttype: 0,
                sll_halen: 0,
                sll_addr: [0; 8],
            };
            // SAFETY: the pointer is to a whole, initialised `sockaddr_ll`.
            let address = unsafe { LinkAddr::from_raw((&raw const address).cast(), None) }.expect("a link address");
            socket::bind(fd.as_raw_fd(), &address).expect("bind to the interface");
            Self(fd)
        })
    }

    pub(crate) fn bypassing_qdisc(self) -> Self {
        const PACKET_QDISC_BYPASS: libc::c_int = 20;
        let (fd, on) = (self.0.as_raw_fd(), 1_u32);
        // SAFETY: the kernel reads the four bytes of `on`.
        let status = unsafe { libc::setsockopt(fd, libc::SOL_PACKET, PACKET_QDISC_BYPASS, (&raw const on).cast(), 4) };
        Errno::result(status).expect("bypass the qdisc");
        self
    }

    /// Whether the interface took the frame. It does not while its link is down or its peer's ring is full.
    pub fn try_send(&self, frame: &[u8]) -> bool {
        socket::send(self.0.as_raw_fd(), frame, MsgFlags::empty()) == Ok(frame.len())
    }

    #[track_caller]
    pub fn send(&self, frame: &[u8]) {
        crate::wait_until("the interface takes the frame", || self.try_send(frame));
    }

    /// The next frame, if one arrives within `timeout`.
    pub fn receive_within(&self, timeout: Duration) -> Option<Vec<u8>> {
        let deadline = Instant::now() + timeout;
        let mut buffer = [0; 16384];
        loop {
            match socket::recvfrom::<LinkAddr>(self.0.as_raw_fd(), &mut buffer) {
                Ok((_, Some(from))) if from.pkttype() == libc::PACKET_OUTGOING => {}
                Ok((len, _)) => return Some(buffer[..len].to_vec()),
                // A link that went down is reported once, and is no reason to stop listening.
                Err(Errno::ENETDOWN) => {}
                Err(Errno::EAGAIN) => {
                    let left = deadline.checked_duration_since(Instant::now())?;
                    let left = PollTimeout::try_from(left + Duration::from_millis(1)).unwrap_or(PollTimeout::MAX);
                    let _ = poll(&mut [PollFd::new(self.0.as_fd(), PollFlags::POLLIN)], left);
                }
                Err(error) => panic!("cannot receive: {error}"),
            }
        }
    }

    /// The next frame, which must come.
    #[track_caller]
    pub fn receive(&self) -> Vec<u8> {
        self.receive_within(PATIENCE).expect("a frame arrives")
    }

    /// The frames that have arrived and were not yet received.
    pub fn drain(&self) -> Vec<Vec<u8>> {
        std::iter::from_fn(|| self.receive_within(Duration::ZERO)).collect()
    }
}
