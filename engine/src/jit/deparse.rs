//! Emits and their commit. If the layout of headers is known, they become stores of the bytes that changed; if not, the
//! headers go through a buffer in the frame.

use std::mem::offset_of;

use super::builder::Builder;
use super::frame;
use super::graph::{Access, Base, Binary, Op, Part, Val, total_bits};
use super::helpers::Helper;
use crate::Packet;

impl Builder {
    fn in_frame(&mut self, offset: Val) -> Val {
        let frame = self.base(Base::Frame);
        self.binary(Binary::Add, frame, offset)
    }

    /// Stores whole bytes in network order, and up to seven more after them.
    pub fn store_bytes(&mut self, address: Val, offset: usize, parts: &[Part]) {
        let total = total_bits(parts);
        for start in (0..total).step_by(64) {
            let bytes = (total - start).div_ceil(8).min(8).next_power_of_two();
            let value = self.take(parts, start, bytes * 8);
            let access = Access { offset: offset as i32 + start as i32 / 8, bytes, big_endian: true };
            self.push(Op::Store(access), &[address, value], 0);
        }
    }

    pub fn emit(&mut self, at: Val, parts: Vec<Part>) -> Val {
        match self.as_const(at) {
            Some(offset) => self.held.push((offset, parts)),
            None => {
                self.release_emits();
                let place = self.in_frame(at);
                self.store_bytes(place, frame::OUTPUT, &parts);
            }
        }
        at
    }

    pub fn emitted_byte(&mut self, at: Val) -> Val {
        self.release_emits();
        let place = self.in_frame(at);
        self.load(place, frame::OUTPUT, 1)
    }

    /// Writes the held emits to the deparser's buffer after all.
    pub fn release_emits(&mut self) {
        for (offset, parts) in std::mem::take(&mut self.held) {
            let frame = self.base(Base::Frame);
            self.store_bytes(frame, frame::OUTPUT + offset as usize, &parts);
        }
    }

    /// The parts of all that has been emitted, if the held emits are exactly that.
    fn take_held(&mut self, emitted: u64) -> Option<Vec<Part>> {
        let end = self
            .held
            .iter()
            .try_fold(0, |end, (offset, parts)| (*offset == end).then(|| end + u64::from(total_bits(parts) / 8)));
        (end == Some(emitted)).then(|| self.held.drain(..).flat_map(|(_, parts)| parts).collect())
    }

    pub fn commit(&mut self, emitted: Val, parsed: Val) -> Val {
        let (old_data, shrink) = (self.base(Base::Data), self.binary(Binary::Sub, parsed, emitted));
        let data = self.binary(Binary::Add, old_data, shrink);
        let known = self.as_const(emitted).zip(self.as_const(shrink));
        if let Some((parts, shrink)) = known.and_then(|(emitted, shrink)| Some((self.take_held(emitted)?, shrink))) {
            self.patch(old_data, shrink as i32, &parts);
        } else {
            self.release_emits();
            let offset = self.constant(frame::OUTPUT as u64);
            let output = self.in_frame(offset);
            self.call(Helper::Copy, &[data, output, emitted]);
        }
        if self.as_const(shrink) != Some(0) {
            self.push(Op::SetData, &[data], 0);
            let old_length = self.packet_length();
            let length = self.binary(Binary::Sub, old_length, shrink);
            self.store_to(Base::Packet, offset_of!(Packet, len), 4, length);
        }
        self.forget_packet();
        data
    }

    /// Writes `parts` from `start` bytes into the packet, leaving out the bytes that are there already.
    fn patch(&mut self, data: Val, start: i32, parts: &[Part]) {
        let mut runs: Vec<(u32, u32)> = Vec::new();
        let mut bit = 0;
        for part in parts {
            let in_place = u32::try_from(start * 8 + bit as i32)
                .is_ok_and(|at| self.as_field(part.value) == Some((None, at, part.bits)));
            let (first, end) = (bit / 8, (bit + part.bits).div_ceil(8));
            match runs.last_mut() {
                _ if in_place => {}
                Some(run) if run.1 >= first => run.1 = end,
                _ => runs.push((first, end)),
            }
            bit += part.bits;
        }
        // Every load comes before the first store, since fields may trade places.
        let mut stores = Vec::new();
        for (mut byte, end) in runs {
            while byte < end {
                let bytes = 1 << (end - byte).min(8).ilog2();
                stores.push((
                    Access { offset: start + byte as i32, bytes, big_endian: true },
                    self.take(parts, byte * 8, bytes * 8),
                ));
                byte += bytes;
            }
        }
        // The last first: a checksum comes late in its header, and holds a register for each of its loads until then.
        for (access, value) in stores.into_iter().rev() {
            self.push(Op::Store(access), &[data, value], 0);
        }
    }
}
