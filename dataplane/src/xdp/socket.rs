//! An AF_XDP socket on one queue of one interface, with its four rings.
//!
//! xsk-rs describes the socket and libxdp, the library beneath it, creates it. The rings are then driven from here,
//! because xsk-rs can neither register memory that it did not map nor move the start of a packet.

use std::ffi::CString;
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::ptr::null_mut;
use std::sync::Arc;
use std::time::{Duration, Instant};

use libc::xdp_desc;
use libxdp_sys::{xsk_ring_cons, xsk_ring_prod, xsk_socket, xsk_umem};
use millrace_protocol::KernelStatistics;
use nix::errno::Errno;
use nix::sys::socket::{getsockopt, sockopt};
use xsk_rs::config::{BindFlags, FrameSize, LibxdpFlags, QueueSize, SocketConfig, UmemConfig};

use super::ring::{Consumer, Producer, Shared};
use super::umem::{FRAME_SIZE, Region};

/// How long to wait for a queue that its last socket has yet to let go of: the kernel tears down in the background.
const BIND_PATIENCE: Duration = Duration::from_secs(5);
/// Raises the 32 packets that one system call sends in copy mode. Since Linux 6.17.
const XDP_MAX_TX_SKB_BUDGET: libc::c_int = 9;
const BUSY_POLL_MICROSECONDS: u32 = 20;

#[derive(Clone, Copy)]
pub struct Options {
    /// The size of each ring, a power of two.
    pub ring_size: u32,
    /// The most packets that the kernel should handle in one call.
    pub batch: u32,
    /// Whether to insist on zero-copy or on copy mode. `None` takes the best that the driver has.
    pub zero_copy: Option<bool>,
    /// Whether a packet may span several frames.
    pub multi_buffer: bool,
    pub busy_poll: bool,
}

/// What libxdp points to for as long as the socket lives, which is why it is boxed.
struct Handle {
    umem: *mut xsk_umem,
    socket: *mut xsk_socket,
    fill: xsk_ring_prod,
    completion: xsk_ring_cons,
    rx: xsk_ring_cons,
    tx: xsk_ring_prod,
}

/// The open socket. It closes when its last user, the worker or the control thread, lets go.
pub struct Socket {
    handle: *mut Handle,
    fd: RawFd,
    _region: Arc<Region>,
}

// SAFETY: after creation the handle is used only by `drop`, and libxdp ties it to no thread.
unsafe impl Send for Socket {}
// SAFETY: shared references only make system calls on the descriptor.
unsafe impl Sync for Socket {}

/// The rings of a socket, for the one thread that drives it.
pub struct Rings {
    pub fill: Producer<u64>,
    pub rx: Consumer<xdp_desc>,
    pub tx: Producer<xdp_desc>,
    pub completion: Consumer<u64>,
    /// Keeps the rings mapped.
    pub socket: Arc<Socket>,
}

// SAFETY: the rings' memory lives as long as `socket`, and nothing else in this process touches it.
unsafe impl Send for Rings {}

/// Binds a socket to a queue, with `region` as its UMEM.
pub fn bind(interface: &str, queue: u32, region: &Arc<Region>, options: Options) -> io::Result<Rings> {
    let interface = CString::new(interface)?;
    let start = Instant::now();
    let socket = loop {
        match Socket::create(&interface, queue, region, options) {
            Err(error) if error.raw_os_error() == Some(libc::EBUSY) && start.elapsed() < BIND_PATIENCE => {
                std::thread::sleep((start.elapsed() / 4).clamp(Duration::from_millis(2), Duration::from_millis(100)));
            }
            result => break result?,
        }
    };
    // Older kernels refuse this and send in smaller steps.
    let _ = socket.set_option(libc::SOL_XDP, XDP_MAX_TX_SKB_BUDGET, options.batch.min(options.ring_size));
    if options.busy_poll {
        socket.set_option(libc::SOL_SOCKET, libc::SO_PREFER_BUSY_POLL, 1)?;
        socket.set_option(libc::SOL_SOCKET, libc::SO_BUSY_POLL, BUSY_POLL_MICROSECONDS)?;
        socket.set_option(libc::SOL_SOCKET, libc::SO_BUSY_POLL_BUDGET, options.batch)?;
    }
    macro_rules! shared {
        ($ring:ident) => {
            // SAFETY: libxdp mapped this ring, which is still empty, and unmaps it only when `socket` is dropped.
            unsafe {
                let ring = &(*socket.handle).$ring;
                Shared::new(ring.producer, ring.consumer, ring.flags, ring.ring.cast(), ring.size)
            }
        };
    }
    Ok(Rings {
        fill: Producer::new(shared!(fill)),
        rx: Consumer::new(shared!(rx)),
        tx: Producer::new(shared!(tx)),
        completion: Consumer::new(shared!(completion)),
        socket: Arc::new(socket),
    })
}

fn configure(options: Options) -> io::Result<(UmemConfig, SocketConfig)> {
    let size = QueueSize::new(options.ring_size).map_err(io::Error::other)?;
    let frame_size = FrameSize::new(FRAME_SIZE as u32).map_err(io::Error::other)?;
    let umem = UmemConfig::builder().frame_size(frame_size).fill_queue_size(size).comp_queue_size(size).build();
    let mut flags = BindFlags::XDP_USE_NEED_WAKEUP;
    flags.set(BindFlags::XDP_ZEROCOPY, options.zero_copy == Some(true));
    flags.set(BindFlags::XDP_COPY, options.zero_copy == Some(false));
    flags.set(BindFlags::XDP_USE_SG, options.multi_buffer);
    let socket = SocketConfig::builder()
        .rx_queue_size(size)
        .tx_queue_size(size)
        .libxdp_flags(LibxdpFlags::XSK_LIBXDP_FLAGS_INHIBIT_PROG_LOAD)
        .bind_flags(flags)
        .build();
    Ok((umem.map_err(io::Error::other)?, socket))
}

impl Socket {
    fn create(interface: &CString, queue: u32, region: &Arc<Region>, options: Options) -> io::Result<Self> {
        let (umem_config, socket_config) = configure(options)?;
        let check =
            |status: libc::c_int| if status < 0 { Err(io::Error::from_raw_os_error(-status)) } else { Ok(status) };
        // SAFETY: the handle is integers and raw pointers, for which zero is a value.
        let handle: *mut Handle = Box::into_raw(Box::new(unsafe { std::mem::zeroed() }));
        let mut this = Self { handle, fd: -1, _region: Arc::clone(region) };
        // SAFETY: `this` keeps the handle and the region in place until it has deleted what these calls create.
        unsafe {
            check(libxdp_sys::xsk_umem__create(
                &raw mut (*handle).umem,
                region.base().cast(),
                region.size() as u64,
                &raw mut (*handle).fill,
                &raw mut (*handle).completion,
                &umem_config.into(),
            ))?;
            check(libxdp_sys::xsk_socket__create(
                &raw mut (*handle).socket,
                interface.as_ptr(),
                queue,
                (*handle).umem,
                &raw mut (*handle).rx,
                &raw mut (*handle).tx,
                &socket_config.into(),
            ))?;
            this.fd = check(libxdp_sys::xsk_socket__fd((*handle).socket))?;
        }
        Ok(this)
    }

    /// Asks the kernel to send what is on the TX ring. `EBUSY` means that the device refused one packet.
    #[inline]
    pub fn kick_tx(&self) -> nix::Result<()> {
        // SAFETY: an empty message refers to no memory.
        Errno::result(unsafe { libc::sendto(self.fd, null_mut(), 0, libc::MSG_DONTWAIT, null_mut(), 0) }).map(drop)
    }

    /// Asks the driver to look at its RX queue and the fill ring. Failure means only that the link is down.
    #[inline]
    pub fn kick_rx(&self) {
        // SAFETY: an empty message refers to no memory.
        unsafe { libc::recvfrom(self.fd, null_mut(), 0, libc::MSG_DONTWAIT, null_mut(), null_mut()) };
    }

    /// The kernel falls back to copy mode silently, so it has to be asked.
    pub fn is_zero_copy(&self) -> bool {
        self.option::<1>(libc::XDP_OPTIONS)[0] as u32 & libc::XDP_OPTIONS_ZEROCOPY != 0
    }

    /// Whether the interface was deleted or left the namespace. Asking clears the answer.
    pub fn has_lost_its_device(&self) -> bool {
        getsockopt(self, sockopt::SocketError) == Ok(libc::ENETDOWN)
    }

    /// Adds what the kernel has dropped on this socket.
    pub fn add_statistics(&self, total: &mut KernelStatistics) {
        // In the order of `struct xdp_statistics`.
        let [dropped, rx_invalid, tx_invalid, ring_full, fill_ring_empty, _tx_ring_empty] =
            self.option(libc::XDP_STATISTICS);
        total.dropped += dropped;
        total.ring_full += ring_full;
        total.fill_ring_empty += fill_ring_empty;
        total.invalid_descriptors += rx_invalid + tx_invalid;
    }

    /// Reads an option of up to `WORDS` 64-bit words. What the kernel does not fill in is zero.
    fn option<const WORDS: usize>(&self, name: libc::c_int) -> [u64; WORDS] {
        let mut value = [0; WORDS];
        let mut len = size_of_val(&value) as libc::socklen_t;
        // SAFETY: the kernel writes at most `len` bytes.
        unsafe { libc::getsockopt(self.fd, libc::SOL_XDP, name, value.as_mut_ptr().cast(), &raw mut len) };
        value
    }

    fn set_option(&self, level: libc::c_int, name: libc::c_int, value: u32) -> io::Result<()> {
        // SAFETY: the kernel reads the four bytes of `value`.
        Errno::result(unsafe { libc::setsockopt(self.fd, level, name, (&raw const value).cast(), 4) })?;
        Ok(())
    }
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        // SAFETY: the descriptor stays open until `drop`.
        unsafe { BorrowedFd::borrow_raw(self.fd) }
    }
}

impl AsRawFd for Socket {
    fn as_raw_fd(&self) -> RawFd {
        self.fd
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        // SAFETY: the rings are gone, since they hold this socket. libxdp accepts null for what was never created.
        unsafe {
            libxdp_sys::xsk_socket__delete((*self.handle).socket);
            libxdp_sys::xsk_umem__delete((*self.handle).umem);
            drop(Box::from_raw(self.handle));
        }
    }
}
