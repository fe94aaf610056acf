//! Between variables and bytes: extracting, emitting and hashing.

use millrace_ir::control::Event;
use millrace_ir::{Bits, Hash, HashData, Header, HeaderId, Read, VarId, Varbit};

use super::Pass;
use crate::hash::BitWriter;

impl Pass<'_, '_> {
    fn unparsed(&self) -> &[u8] {
        &self.bytes[self.get(self.flow.position) as usize..]
    }

    /// `width` bits, `offset` bits past the parser's position, if the packet has them.
    fn peek(&self, offset: u64, width: u32) -> Option<Bits> {
        let end = offset + u64::from(width);
        let bytes = self.unparsed().get(offset as usize / 8..end.div_ceil(8) as usize)?;
        Some(Bits::from_be_bytes(bytes.len() as u32 * 8, bytes)?.slice((end.wrapping_neg() % 8) as u32, width))
    }

    fn require(&self, bytes: u64) -> Option<()> {
        (bytes <= self.unparsed().len() as u64).then_some(())
    }

    fn advance(&mut self, bytes: u64) {
        self.set(self.flow.position, self.get(self.flow.position) + bytes);
    }

    /// `None` if the packet is too short.
    pub(super) fn read(&mut self, read: &Read) -> Option<()> {
        match read {
            Read::Extract { header, varbit_bytes } => self.extract(*header, self.number(varbit_bytes)),
            Read::Lookahead { offset, into } => {
                self.values[into.index()] = self.peek((*offset).into(), self.flow.width(*into))?;
                Some(())
            }
            Read::Advance(bytes) => self.require(self.number(bytes)).map(|()| self.advance(self.number(bytes))),
            Read::Require(bytes) => self.require(self.number(bytes)),
        }
    }

    fn extract(&mut self, header: HeaderId, varbit_bytes: u64) -> Option<()> {
        let program = &self.instance.program;
        let header = &program.headers[header.index()];
        let extra = header.varbit.map_or(0, |varbit| varbit_bytes.min(u64::from(self.flow.width(varbit.value) / 8)));
        self.require(program.fixed_bits(header) / 8 + extra)?;
        if let Some(varbit) = header.varbit {
            self.set(varbit.bytes, extra);
        }
        let mut offset = 0;
        for &field in &header.fields {
            let (width, bits) = (self.flow.width(field), self.wire_bits(header, field));
            self.values[field.index()] = self.peek(offset, bits)?.resize(width).shl(width - bits);
            offset += u64::from(bits);
        }
        self.set(header.valid, 1);
        self.advance(offset / 8);
        self.note(|pass| {
            let fields = header.fields.iter().map(|&field| {
                let (value, bits) = (&pass.values[field.index()], pass.wire_bits(header, field));
                (pass.name(field), value.slice(value.width() - bits, bits))
            });
            Event::Extract { header: header.name.clone(), fields: fields.collect() }
        });
        Some(())
    }

    fn name(&self, var: VarId) -> String {
        self.flow.variables[var.index()].name.clone()
    }

    fn varbit_bits(&self, varbit: Varbit) -> u32 {
        (self.get(varbit.bytes) * 8).min(self.flow.width(varbit.value).into()) as u32
    }

    /// The bits that a field takes in the packet.
    fn wire_bits(&self, header: &Header, field: VarId) -> u32 {
        let varbit = header.varbit.filter(|varbit| varbit.value == field);
        varbit.map_or(self.flow.width(field), |varbit| self.varbit_bits(varbit))
    }

    pub(super) fn emit(&mut self, header: HeaderId) {
        let header = &self.instance.program.headers[header.index()];
        if self.get(header.valid) == 0 {
            return;
        }
        let mut writer = BitWriter::default();
        for &field in &header.fields {
            let value = &self.values[field.index()];
            writer.push_limbs(value.limbs(), value.width(), self.wire_bits(header, field));
        }
        self.emitted.extend(writer.padded(false));
        self.note(|pass| {
            let fields = header.fields.iter().map(|&field| (pass.name(field), pass.wire_bits(header, field)));
            Event::Emit { header: header.name.clone(), fields: fields.collect() }
        });
    }

    pub(super) fn hash(&mut self, hash: &Hash) {
        let mut writer = BitWriter::default();
        for input in hash.inputs.iter().filter(|input| self.number(&input.when) != 0) {
            let (value, bits) = match &input.data {
                HashData::Value(value) => (self.evaluate(value), value.width),
                HashData::Varbit(varbit) => (self.values[varbit.value.index()].clone(), self.varbit_bits(*varbit)),
                HashData::Payload => {
                    writer.push_bytes(self.unparsed());
                    continue;
                }
            };
            writer.push_limbs(value.limbs(), value.width(), bits);
        }
        let value = self.context.hash(hash.algorithm, writer.padded(hash.pad_left));
        self.set(hash.into, value);
    }
}
