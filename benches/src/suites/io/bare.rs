//! The least that can forward over AF_XDP: xsk-rs with libxdp's own XDP program, one UMEM, and no look at the packets.

use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result};
use xsk_rs::config::{BindFlags, SocketConfig, UmemConfig};
use xsk_rs::{CompQueue, FillQueue, FrameDesc, RxQueue, Socket, TxQueue, Umem};

const BATCH: usize = 64;
/// Fewer than any ring holds, so that no ring is ever full.
const FRAMES_PER_SIDE: usize = 1024;
/// Lets one system call send a whole batch, as it does for Millrace.
const XDP_MAX_TX_SKB_BUDGET: libc::c_int = 9;

struct Side {
    tx: TxQueue,
    rx: RxQueue,
    fill: FillQueue,
    completion: CompQueue,
}

/// Sends what `p1` receives out of `p2`, and the other way round.
pub struct Forwarder([Side; 2]);

impl Forwarder {
    pub fn new() -> Result<Self> {
        let (umem, frames) = Umem::new(UmemConfig::default(), (2 * FRAMES_PER_SIDE as u32).try_into()?, false)?;
        let config = SocketConfig::builder().bind_flags(BindFlags::XDP_USE_NEED_WAKEUP).build();
        let side = |interface: &str, frames: &[FrameDesc]| -> Result<Side> {
            // SAFETY: no other socket is bound to this queue, so none shares its XDP program.
            let (tx, rx, rings) = unsafe { Socket::new(config, &umem, &interface.parse()?, 0) }?;
            let (mut fill, completion) = rings.context("a new queue has rings of its own")?;
            let budget = BATCH as u32;
            // SAFETY: the frames are this UMEM's and are given to one side only. The kernel reads four bytes.
            unsafe {
                fill.produce(frames);
                libc::setsockopt(
                    tx.fd().as_raw_fd(),
                    libc::SOL_XDP,
                    XDP_MAX_TX_SKB_BUDGET,
                    (&raw const budget).cast(),
                    4,
                );
            }
            Ok(Side { tx, rx, fill, completion })
        };
        let (first, second) = frames.split_at(FRAMES_PER_SIDE);
        Ok(Self([side("p1", first)?, side("p2", second)?]))
    }

    pub fn forward(&mut self, duration: Duration) -> Result<()> {
        let (start, mut frames) = (Instant::now(), [FrameDesc::default(); BATCH]);
        while start.elapsed() < duration {
            for (from, to) in [(0, 1), (1, 0)] {
                // SAFETY: each frame goes straight from the ring that gave it up to the next one.
                unsafe {
                    let received = self.0[from].rx.consume(&mut frames);
                    self.0[to].tx.produce(&frames[..received]);
                    // Also sends what an earlier call left on the ring.
                    self.0[to].tx.wakeup()?;
                    let sent = self.0[to].completion.consume(&mut frames);
                    self.0[from].fill.produce(&frames[..sent]);
                }
            }
        }
        Ok(())
    }
}
