//! Hashes and checksums. An input whose layout is known is hashed without being gathered bit by bit.

use millrace_ir::{Algorithm, Hash, HashData, HashInput};

use super::Lowering;
use crate::hash::{CrcTable, for_two_words};
use crate::jit::frame;
use crate::jit::graph::{Base, Binary, Exit, Op, Part, Val, total_bits};
use crate::jit::helpers::Helper;

/// The width of inputs that are all plain values.
fn fixed_width(inputs: &[HashInput]) -> Option<u32> {
    inputs.iter().map(|input| if let HashData::Value(value) = &input.data { Some(value.width) } else { None }).sum()
}

/// Neighbours that are present or absent together.
fn runs(hash: &Hash) -> impl Iterator<Item = &[HashInput]> {
    hash.inputs.chunk_by(|a, b| a.when == b.when)
}

impl Lowering<'_> {
    pub(super) fn hash(&mut self, hash: &Hash) {
        let algorithm = self.operands.algorithms.len();
        self.operands.algorithms.push(hash.algorithm);
        if hash.algorithm == Algorithm::Csum16
            && runs(hash).all(|run| fixed_width(run).is_some_and(|width| width % 16 == 0))
        {
            return self.checksum_of_runs(hash);
        }
        if fixed_width(&hash.inputs).is_none() {
            return self.gather_and_hash(hash, algorithm);
        }
        let (some_absent, done) = (self.cold_block(), self.block());
        for run in runs(hash) {
            let present = self.word(&run[0].when);
            self.leave_unless(present, some_absent);
        }
        let value = self.hash_all(hash, algorithm);
        self.write(hash.into, &[value]);
        self.end(Exit::Jump(done));
        self.current = some_absent;
        self.gather_and_hash(hash, algorithm);
        self.continue_in(done);
    }

    fn input_parts(&mut self, inputs: &[HashInput]) -> Vec<Part> {
        let values =
            inputs.iter().filter_map(|input| if let HashData::Value(value) = &input.data { Some(value) } else { None });
        values.flat_map(|value| self.parts_of(value)).collect()
    }

    fn sum(&mut self, parts: &[Part]) -> Val {
        let values: Vec<_> = parts.iter().map(|part| part.value).collect();
        self.builder.push(Op::Sum(parts.iter().map(|part| part.bits as u8).collect()), &values, 64)
    }

    fn checksum(&mut self, sum: Val) -> Val {
        let folded = self.builder.fold_sum(sum);
        self.builder.with_constant(Binary::Xor, folded, 0xffff)
    }

    /// Each run is whole 16-bit words, so leaving one out is adding zero.
    fn checksum_of_runs(&mut self, hash: &Hash) {
        let zero = self.number(0);
        let sum = runs(hash).fold(zero, |total, run| {
            let (present, parts) = (self.word(&run[0].when), self.input_parts(run));
            let sum = self.sum(&parts);
            let sum = self.builder.select(present, sum, zero);
            self.builder.binary(Binary::Add, total, sum)
        });
        let value = self.checksum(sum);
        self.write(hash.into, &[value]);
    }

    fn hash_all(&mut self, hash: &Hash, algorithm: usize) -> Val {
        let mut parts = self.input_parts(&hash.inputs);
        let padding = Part { value: self.number(0), bits: total_bits(&parts).wrapping_neg() % 8 };
        parts.insert(if hash.pad_left { 0 } else { parts.len() }, padding);
        let bytes = total_bits(&parts) as usize / 8;
        if let Some(crc) = for_two_words(hash.algorithm).filter(|_| bytes <= 16) {
            return self.short_crc(&parts, crc);
        }
        match hash.algorithm {
            Algorithm::Identity => self.builder.take(&parts, 0, total_bits(&parts).min(64)),
            Algorithm::Csum16 => {
                let sum = self.sum(&parts);
                self.checksum(sum)
            }
            _ => {
                let frame = self.builder.base(Base::Frame);
                self.builder.store_bytes(frame, frame::SCRATCH, &parts);
                let args = [self.number(algorithm), self.scratch(bytes), self.number(bytes)];
                let stateful = matches!(hash.algorithm, Algorithm::Random | Algorithm::RoundRobin);
                self.call(if stateful { Helper::StatefulHash } else { Helper::Hash }, &args)
            }
        }
    }

    /// The input goes in registers.
    fn short_crc(&mut self, parts: &[Part], crc: &'static CrcTable) -> Val {
        let (total, split) = (total_bits(parts), total_bits(parts).saturating_sub(64));
        let table = self.number(crc.0.as_ptr().expose_provenance());
        let args = [table, self.builder.take(parts, 0, split), self.builder.take(parts, split, total - split)];
        let linear = self.builder.call(Helper::ShortCrc, &args);
        self.builder.with_constant(Binary::Xor, linear, crc.hash(&vec![0; total as usize / 8]))
    }

    fn gather_and_hash(&mut self, hash: &Hash, algorithm: usize) {
        for run in runs(hash) {
            let present = self.word(&run[0].when);
            let is_value = |input: &HashInput| matches!(input.data, HashData::Value(_));
            self.when(present, |this| {
                run.chunk_by(|a, b| is_value(a) && is_value(b)).for_each(|inputs| this.gather(inputs))
            });
        }
        let args = [self.number(algorithm), self.number(hash.pad_left)];
        let value = self.call(Helper::FinishHash, &args);
        self.write(hash.into, &[value]);
    }

    /// `inputs` are all values, or one of another kind.
    fn gather(&mut self, inputs: &[HashInput]) {
        match inputs[0].data {
            HashData::Value(_) => {
                let parts = self.input_parts(inputs);
                for start in (0..total_bits(&parts)).step_by(64) {
                    let width = (total_bits(&parts) - start).min(64);
                    let args = [self.builder.take(&parts, start, width), self.number(width)];
                    self.call(Helper::PushBits, &args);
                }
            }
            HashData::Varbit(varbit) => {
                let (limbs, bytes) = (self.read(varbit.value), self.varbit_bytes(varbit));
                let bits = self.builder.with_constant(Binary::Shl, bytes, 3);
                let args = [self.fill_scratch(&limbs), self.number(self.target.flow.width(varbit.value)), bits];
                self.call(Helper::PushLimbs, &args);
            }
            HashData::Payload => {
                let (data, position, length) =
                    (self.builder.base(Base::Data), self.position(), self.builder.packet_length());
                let args = [
                    self.builder.binary(Binary::Add, data, position),
                    self.builder.binary(Binary::Sub, length, position),
                ];
                self.call(Helper::PushBytes, &args);
            }
        }
    }
}
