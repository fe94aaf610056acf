//! Extracting and emitting headers.

use millrace_ir::limits::MAX_PACKET_BYTES;
use millrace_ir::{Bits, DropReason, Expr, HeaderId, Read, VarId, Varbit};

use super::arithmetic::parts;
use super::{Limbs, Lowering, limb_widths};
use crate::jit::graph::{Base, Binary, Label, Op, Part, Val, Var, total_bits};
use crate::jit::helpers::Helper;
use crate::run::Local;

const MAX_PACKET: u64 = MAX_PACKET_BYTES as u64;

impl Lowering<'_> {
    pub(super) fn position(&mut self) -> Val {
        self.read_word(self.target.flow.position)
    }

    /// Leaves for `failed` unless so many bytes remain, and returns the variable that says where they end.
    fn require(&mut self, bytes: Val, failed: Label) -> Var {
        let (position, bytes) = (self.position(), self.builder.min(bytes, MAX_PACKET + 1));
        let (end, length) = (self.builder.binary(Binary::Add, position, bytes), self.builder.packet_length());
        let (enough, end) = (self.builder.binary(Binary::AtLeast, length, end), self.keep(end));
        self.leave_unless(enough, failed);
        end
    }

    fn move_to(&mut self, end: Var) {
        let end = self.get(end);
        self.write(self.target.flow.position, &[end]);
    }

    /// Fills a variable from `bit` bits past byte `at`.
    fn load_field(&mut self, var: VarId, at: Val, bit: u32) {
        let width = self.target.flow.width(var);
        let limbs = (0..)
            .zip(limb_widths(width))
            .map(|(limb, bits)| self.builder.field(Some(at), bit + width - limb * 64 - bits, bits));
        let limbs: Limbs = limbs.collect();
        self.write(var, &limbs);
    }

    pub(super) fn read_packet(&mut self, read: &Read, failed: Label) {
        match read {
            Read::Extract { header, varbit_bytes } => self.extract(*header, varbit_bytes, failed),
            Read::Lookahead { offset, into } => {
                // Further than any packet reaches, but safe to add to.
                let offset = (*offset).min(MAX_PACKET_BYTES * 8 + 1);
                let bytes = self.number((offset + self.target.flow.width(*into)).div_ceil(8));
                self.require(bytes, failed);
                let at = self.position();
                self.load_field(*into, at, offset);
            }
            Read::Advance(bytes) | Read::Require(bytes) => {
                let bytes = self.word(bytes);
                let end = self.require(bytes, failed);
                if matches!(read, Read::Advance(_)) {
                    self.move_to(end);
                }
            }
        }
    }

    fn extract(&mut self, header: HeaderId, varbit_bytes: &Expr, failed: Label) {
        let (program, flow) = (self.target.program, self.target.flow);
        let header = &program.headers[header.index()];
        let asked = self.word(varbit_bytes);
        let extra = match header.varbit {
            Some(varbit) => self.builder.min(asked, (flow.width(varbit.value) / 8).into()),
            None => self.number(0),
        };
        let bytes = self.builder.with_constant(Binary::Add, extra, program.fixed_bits(header) / 8);
        let extra = self.keep(extra);
        let end = self.require(bytes, failed);
        let (mut at, mut bit) = (self.position(), 0);
        for &field in &header.fields {
            if let Some(varbit) = header.varbit.filter(|varbit| varbit.value == field) {
                let extra = self.get(extra);
                self.load_varbit(varbit, at, bit, extra);
                at = self.builder.binary(Binary::Add, at, extra);
            } else {
                self.load_field(field, at, bit);
                bit += flow.width(field);
            }
        }
        let valid = self.number(1);
        self.write(header.valid, &[valid]);
        self.move_to(end);
    }

    fn load_varbit(&mut self, varbit: Varbit, at: Val, bit: u32, bytes: Val) {
        let (width, data) = (self.target.flow.width(varbit.value), self.builder.base(Base::Data));
        let offset = self.builder.with_constant(Binary::Add, at, (bit / 8).into());
        let from = self.builder.binary(Binary::Add, data, offset);
        let args = [from, self.number(bit % 8), bytes, self.scratch(Bits::limbs_for(width) * 8), self.number(width)];
        self.builder.call(Helper::ReadVarbit, &args);
        let limbs = self.scratch_words(0..Bits::limbs_for(width));
        self.write(varbit.value, &limbs);
        self.write(varbit.bytes, &[bytes]);
    }

    pub(super) fn varbit_bytes(&mut self, varbit: Varbit) -> Val {
        let bytes = self.read_word(varbit.bytes);
        self.builder.min(bytes, (self.target.flow.width(varbit.value) / 8).into())
    }

    fn emit_parts(&mut self, at: Val, parts: &[Part]) {
        let args: Vec<_> = [at].into_iter().chain(parts.iter().map(|part| part.value)).collect();
        self.builder.push(Op::Emit(parts.iter().map(|part| part.bits as u8).collect()), &args, 0);
    }

    pub(super) fn emit(&mut self, header: HeaderId) {
        let header = &self.target.program.headers[header.index()];
        let valid = self.read_word(header.valid);
        self.when(valid, |this| {
            let emitted = this.get(this.emitted);
            // Past the longest packet, emits only pile up in the spare half of the buffer, and the commit drops.
            let (mut at, mut pending) = (this.builder.min(emitted, MAX_PACKET + 1), Vec::new());
            for &field in &header.fields {
                let before = total_bits(&pending);
                pending.extend(parts(&this.read(field), this.target.flow.width(field)));
                let Some(varbit) = header.varbit.filter(|varbit| varbit.value == field) else { continue };
                // The whole field is written, and what follows overwrites the unused end, from the middle of a byte if need be.
                this.emit_parts(at, &pending);
                let (bytes, ragged) = (this.varbit_bytes(varbit), before % 8);
                at = this.builder.binary(Binary::Add, at, bytes);
                at = this.builder.with_constant(Binary::Add, at, (before / 8).into());
                pending.clear();
                if ragged != 0 {
                    let byte = this.builder.push(Op::Emitted, &[at], 8);
                    pending.push(Part { value: this.builder.slice(byte, 8 - ragged, ragged), bits: ragged });
                }
            }
            this.emit_parts(at, &pending);
            let end = this.builder.with_constant(Binary::Add, at, (total_bits(&pending) / 8).into());
            this.set(this.emitted, end);
        });
    }

    /// The bytes by which the packet grows, as a signed number.
    fn growth(&mut self) -> Val {
        let (emitted, parsed) = (self.get(self.emitted), self.position());
        self.builder.binary(Binary::Sub, emitted, parsed)
    }

    pub(super) fn commit(&mut self) {
        let emitted = self.get(self.emitted);
        let overflowed = self.builder.with_constant(Binary::AtLeast, emitted, MAX_PACKET + 1);
        self.drop_if(overflowed, DropReason::TooLong);

        let (emitted, parsed, headroom) = (self.get(self.emitted), self.position(), self.get(self.headroom));
        let room = self.builder.binary(Binary::Add, headroom, parsed);
        let outgrown = self.builder.binary(Binary::Less, room, emitted);
        self.rarely(outgrown, |this| {
            let args = [this.builder.base(Base::Data), this.builder.packet_length()];
            let data = this.call(Helper::Spill, &args);
            this.builder.push(Op::SetData, &[data], 0);
            this.set_number(this.headroom, Local::SPILL_HEADROOM);
        });

        let (emitted, parsed, headroom, growth) =
            (self.get(self.emitted), self.position(), self.get(self.headroom), self.growth());
        self.builder.push(Op::Commit, &[emitted, parsed], 0);
        let (headroom, grew) =
            (self.builder.binary(Binary::Sub, headroom, growth), self.builder.binary(Binary::Less, parsed, emitted));
        let (length, zero) = (self.builder.packet_length(), self.number(0));
        self.set(self.headroom, headroom);
        self.set(self.emitted, zero);
        self.write(self.target.flow.position, &[zero]);
        let too_long = self.builder.with_constant(Binary::AtLeast, length, MAX_PACKET + 1);
        let too_long = self.builder.binary(Binary::And, too_long, grew);
        self.drop_if(too_long, DropReason::TooLong);
    }
}
