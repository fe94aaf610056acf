//! Table lookups and their scouting: the scout notes keys, and the real pass takes its results or searches itself.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Block, InstBuilder, Value, types};
use millrace_ir::TableId;
use millrace_tables as tables;

use super::function::Translator;
use crate::jit::frame;
use crate::jit::graph::Access;
use crate::run::Context;
use crate::{MAX_BATCH, Packet};

impl Translator<'_, '_> {
    pub fn site(&self, table: TableId) -> Option<usize> {
        self.plan.sites.iter().position(|&site| site == table)
    }

    /// A block that takes the result of a lookup.
    fn result_block(&mut self) -> (Block, Value) {
        let block = self.builder.create_block();
        (block, self.builder.append_block_param(block, types::I64))
    }

    /// Uses the scout's result if it had the same key.
    pub fn lookup(&mut self, table: TableId, key: &[Value]) -> Value {
        let ((done, result), afresh) = (self.result_block(), self.builder.create_block());
        if let Some(site) = self.site(table) {
            let index = self.load(self.packet, Access::native(offset_of!(Packet, scouted) + site, 1));
            let count = self.scouted_count(table, site);
            let scouted = self.builder.ins().icmp(IntCC::UnsignedLessThan, index, count);
            self.leave_unless(scouted, afresh);
            // Only a hash table stays out of batches until it is large.
            if self.plan.target.state.layout.shapes[table.index()].access() != tables::Access::Hash {
                self.builder.set_cold_block(afresh);
            }
            let frame = self.frame();
            let place = self.element(frame, index, key.len() * 8);
            self.compare_key(place, frame::scouted_keys(site), key, afresh);
            let place = self.element(frame, index, 4);
            let record = self.load(place, Access::native(frame::scouted_results(site), 4));
            self.builder.ins().jump(done, &[record.into()]);
        } else {
            self.builder.ins().jump(afresh, &[]);
        }
        self.builder.switch_to_block(afresh);
        self.search(table, key, done);
        self.builder.switch_to_block(done);
        result
    }

    /// Notes the key if the table is being scouted, and otherwise goes to `unscouted`.
    fn note_key(&mut self, site: usize, key: &[Value], unscouted: Block) {
        let scouting = self.of_context(offset_of!(Context, scouting), 8);
        let wanted = self.builder.ins().band_imm_u(scouting, 1 << site);
        self.leave_unless(wanted, unscouted);
        // A table that is applied several times may get more keys than fit, and the later ones replace the earlier.
        let counter = Access::native(offset_of!(Context, scouted) + site * 4, 4);
        let context = self.context();
        let count = self.load(context, counter);
        let (index, frame) = (self.builder.ins().band_imm_u(count, MAX_BATCH as i64 - 1), self.frame());
        let place = self.element(frame, index, key.len() * 8);
        for (word, &value) in key.iter().enumerate() {
            self.store(place, Access::native(frame::scouted_keys(site) + word * 8, 8), value);
        }
        self.store(self.packet, Access::native(offset_of!(Packet, scouted) + site, 1), index);
        let next = self.builder.ins().iadd_imm_u(count, 1);
        self.store(context, counter, next);
    }

    /// A scouted table after which the scout has nothing more to do for this packet.
    pub fn scout_last(&mut self, table: TableId, key: &[Value]) {
        let finished = self.builder.create_block();
        self.note_key(self.site(table).expect("only sites are scouted"), key, finished);
        self.builder.ins().jump(finished, &[]);
        self.builder.switch_to_block(finished);
        self.next_packet();
    }

    /// Misses if the table is being scouted. If not, it is looked up, since a later key may depend on the result.
    pub fn scout(&mut self, table: TableId, key: &[Value]) -> Value {
        let site = self.site(table).expect("only sites are scouted");
        let ((done, result), unscouted, finished) =
            (self.result_block(), self.builder.create_block(), self.builder.create_block());
        let scouting = self.of_context(offset_of!(Context, scouting), 8);
        let (later, miss) = (self.builder.ins().ushr_imm_u(scouting, site as i64 + 1), self.constant(0));
        self.note_key(site, key, unscouted);
        self.builder.ins().brif(later, done, &[miss.into()], finished, &[]);

        self.builder.switch_to_block(unscouted);
        self.leave_unless(later, finished);
        self.search(table, key, done);

        self.builder.switch_to_block(finished);
        self.next_packet();
        self.builder.switch_to_block(done);
        result
    }
}
