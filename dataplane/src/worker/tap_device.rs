//! A worker's side of a TAP port, where each packet costs a system call and a copy.

use std::fs::File;
use std::io::{ErrorKind, Read, Write};
use std::sync::Arc;

use millrace_engine::MAX_BATCH;
use millrace_ir::DropReason;

use super::batch::{Batch, MAX_PACKET};
use crate::counters::{QueueCounters, WorkerCounters};

/// How often a busy worker tries a device that had nothing, so that the other ports seldom pay for the call.
const RETRY_NS: u64 = 100_000;

pub struct TapDevice {
    pub port: u32,
    pub file: File,
    /// When to read next.
    pub due_ns: u64,
    counters: Arc<QueueCounters>,
}

impl TapDevice {
    pub fn new(port: u32, file: File, counters: Arc<QueueCounters>) -> Self {
        Self { port, file, due_ns: 0, counters }
    }

    /// Moves waiting packets into `batch`, and returns whether there were any.
    pub fn receive(&mut self, batch: &mut Batch, now_ns: u64, worker: &WorkerCounters) -> bool {
        // Frames that are too long fill no place in the batch, so the reads are counted too.
        let mut reads = 0;
        while now_ns >= self.due_ns && reads < MAX_BATCH && !batch.is_full() {
            match self.file.read(batch.slot()) {
                Ok(len) if len > 0 => {
                    reads += 1;
                    self.counters.received.add(1, len as u64);
                    // A read that fills the slot may have been cut short.
                    if len < MAX_PACKET {
                        batch.push_slot(len, self.port)
                    } else {
                        worker.dropped(DropReason::TooLong).add(1)
                    }
                }
                _ => self.due_ns = now_ns + RETRY_NS,
            }
        }
        reads > 0
    }

    pub fn send(&mut self, bytes: &[u8]) -> Result<(), DropReason> {
        match self.file.write(bytes) {
            Ok(len) => self.counters.sent.add(1, len as u64),
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Err(DropReason::TxFull),
            Err(_) => return Err(DropReason::LinkDown),
        }
        Ok(())
    }
}
