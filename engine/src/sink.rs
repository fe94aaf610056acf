//! Where a worker puts what it produces.

use millrace_ir::DropReason;

use crate::{Fate, Packet};

/// Takes what a worker produces, in the order in which it would leave a switch that handled one packet at a time.
pub trait Sink {
    /// The next few packets of the batch, rewritten in place. Each comes here exactly once.
    fn finished(&mut self, packets: &[Packet<'_>]);
    /// A replica or clone, or a packet that was recirculated, queued or outgrew its buffer.
    fn copy(&mut self, fate: Fate, bytes: &[u8]);
    /// A digest or log message of at most 514 words, for [`Switch::notice`](crate::Switch::notice) to decode.
    fn notice(&mut self, words: &[u64]);
}

/// A sink that keeps everything, for use off line.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Collector {
    pub sent: Vec<(u32, Vec<u8>)>,
    pub dropped: Vec<DropReason>,
    pub notices: Vec<Vec<u64>>,
}

impl Sink for Collector {
    fn finished(&mut self, packets: &[Packet<'_>]) {
        for packet in packets {
            if let Some(fate) = packet.fate() {
                self.copy(fate, packet.bytes());
            }
        }
    }

    fn copy(&mut self, fate: Fate, bytes: &[u8]) {
        match fate {
            Fate::Send(port) => self.sent.push((port, bytes.to_vec())),
            Fate::Drop(reason) => self.dropped.push(reason),
        }
    }

    fn notice(&mut self, words: &[u64]) {
        self.notices.push(words.to_vec());
    }
}
