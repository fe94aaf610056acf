//! The walks through tables, inlined as `millrace_tables::Access` describes them.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Block, InstBuilder, Value, types};
use millrace_ir::TableId;
use millrace_tables::{self as tables, View};

use super::function::Translator;
use crate::jit::frame;
use crate::jit::graph::Access;

const BYTES_OF_ONE: u64 = 0x0101_0101_0101_0101;

impl Translator<'_, '_> {
    /// `base + index * scale`.
    pub fn element(&mut self, base: Value, index: Value, scale: usize) -> Value {
        let offset = self.builder.ins().imul_imm_u(index, scale as i64);
        self.builder.ins().iadd(base, offset)
    }

    /// Goes to `differs` unless the key is at `offset` from `place`.
    pub fn compare_key(&mut self, place: Value, offset: usize, key: &[Value], differs: Block) {
        for (index, &word) in key.iter().enumerate() {
            let stored = self.load(place, Access::native(offset + index * 8, 8));
            let same = self.builder.ins().icmp(IntCC::Equal, stored, word);
            self.leave_unless(same, differs);
        }
    }

    /// Looks a key up, and jumps to `done` with the result.
    pub fn search(&mut self, table: TableId, key: &[Value], done: Block) {
        let access = self.plan.target.state.layout.shapes[table.index()].access();
        if access == tables::Access::Call {
            return self.call_lookup(table, key, done);
        }
        let root = self.root(table);
        match access {
            tables::Access::Trie32 => self.walk_trie(root, key[0], done),
            tables::Access::Hash => self.probe_hash(table, root, key, done),
            _ => {
                let place = self.element(root, key[0], 4);
                let record = self.load(place, Access::native(0, 4));
                self.builder.ins().jump(done, &[record.into()]);
            }
        }
    }

    /// The root doubles as the shift, of which the processor reads only the low six bits.
    fn walk_trie(&mut self, root: Value, key: Value, done: Block) {
        let deeper = self.builder.create_block();
        let (link, above) =
            (self.builder.append_block_param(deeper, types::I64), self.builder.append_block_param(deeper, types::I64));
        let (base, first) = (self.builder.ins().band_imm_s(root, -64), self.builder.ins().ushr(key, root));
        let step = |this: &mut Self, index: Value, shift: Value| {
            let place = this.element(base, index, 4);
            let entry = this.load(place, Access::native(0, 4));
            let is_leaf = this.builder.ins().icmp_imm_u(IntCC::UnsignedLessThanOrEqual, entry, i64::from(i32::MAX));
            this.builder.ins().brif(is_leaf, done, &[entry.into()], deeper, &[entry.into(), shift.into()]);
        };
        step(self, first, root);
        self.builder.switch_to_block(deeper);
        let shift = self.builder.ins().iadd_imm_s(above, -8);
        let (node, rest) =
            (self.builder.ins().iadd_imm_s(link, i64::from(i32::MIN)), self.builder.ins().ushr(key, shift));
        let byte = self.builder.ins().band_imm_u(rest, 255);
        let index = self.builder.ins().iadd(node, byte);
        step(self, index, shift);
    }

    /// The low and high halves of the product of the key's words, each mixed with its seed.
    fn fold_key(&mut self, table: TableId, key: &[Value]) -> Value {
        let [a, b] = [0, 1].map(|word| {
            let seed = self.constant(self.plan.target.seeds[table.index()][word]);
            let mixed = key.get(word).map_or(seed, |&value| self.builder.ins().bxor(value, seed));
            self.builder.ins().uextend(types::I128, mixed)
        });
        let product = self.builder.ins().imul(a, b);
        let (low, high) = self.builder.ins().isplit(product);
        self.builder.ins().bxor(low, high)
    }

    fn probe_hash(&mut self, table: TableId, root: Value, key: &[Value], done: Block) {
        let (no_tag, unsure) = (self.builder.create_block(), self.builder.create_block());
        let folded = self.fold_key(table, key);
        let spread = self.builder.ins().imul_imm_u(folded, View::HASH_MULTIPLIER as i64);
        let (base, index) = (self.builder.ins().band_imm_s(root, -64), self.builder.ins().ushr(spread, root));
        let bucket = self.element(base, index, 64 * key.len());
        let control = self.load(bucket, Access::native(0, 8));
        let tag = self.builder.ins().band_imm_u(folded, 0xff);
        let tag = self.builder.ins().bor_imm_u(tag, 0x80);
        let tags = self.builder.ins().imul_imm_u(tag, BYTES_OF_ONE as i64);
        let differences = self.builder.ins().bxor(control, tags);
        let borrowed = self.builder.ins().iadd_imm_s(differences, -(BYTES_OF_ONE as i64));
        let zeros = self.builder.ins().band_not(borrowed, differences);
        let found = self.builder.ins().band_imm_s(zeros, (BYTES_OF_ONE << 7) as i64);
        self.leave_unless(found, no_tag);
        let bit = self.builder.ins().ctz(found);
        let slot = self.builder.ins().ushr_imm_u(bit, 3);
        let place = self.element(bucket, slot, 8 * key.len());
        self.compare_key(place, 32, key, unsure);
        let place = self.element(bucket, slot, 4);
        let record = self.load(place, Access::native(8, 4));
        self.builder.ins().jump(done, &[record.into()]);

        self.builder.switch_to_block(no_tag);
        let (overflowed, miss) = (self.builder.ins().ushr_imm_u(control, 56), self.constant(0));
        self.builder.ins().brif(overflowed, unsure, &[], done, &[miss.into()]);

        self.builder.switch_to_block(unsure);
        self.builder.set_cold_block(unsure);
        let was_cold = std::mem::replace(&mut self.is_cold, true);
        self.call_lookup(table, key, done);
        self.is_cold = was_cold;
    }

    fn call_lookup(&mut self, table: TableId, key: &[Value], done: Block) {
        let view = self.view(table);
        let args = if key.len() <= 2 {
            [&[view], key].concat()
        } else {
            let frame = self.frame();
            let place = self.builder.ins().iadd_imm_u(frame, frame::KEY as i64);
            key.iter().enumerate().for_each(|(word, &value)| _ = self.store(place, Access::native(word * 8, 8), value));
            vec![view, place]
        };
        let function = self.load(view, Access::native(View::LOOKUP, 8));
        let word = self.call(function, &args);
        let record = self.builder.ins().ireduce(types::I32, word);
        let record = self.widen(record);
        self.builder.ins().jump(done, &[record.into()]);
    }
}
