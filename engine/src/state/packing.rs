//! Entries so small that a lookup's value holds them whole, which saves the packet a visit to a record.

use millrace_ir::control::Call;
use millrace_ir::schema::Table;
use millrace_ir::{ActionId, Bits, NO_ACTION, Schema};
use millrace_tables::MAX_VALUE;

/// From the low end, a value has the arguments, the first lowest; the slot; a one; and the `ActionId`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Packing {
    pub argument_bits: u32,
    pub slot_bits: u32,
}

fn bits_for(highest: u32) -> u32 {
    u32::BITS - highest.leading_zeros()
}

impl Packing {
    /// The packing of a table, if every entry that it could have fits.
    pub fn of(schema: &Schema, table: &Table, has_slots: bool) -> Option<Self> {
        let ids = || table.actions.iter().map(|each| each.action);
        let arguments = ids().map(|id| schema.actions[id.index()].params.iter().map(|param| param.width).sum::<u32>());
        let packing =
            Self { argument_bits: arguments.max()?, slot_bits: if has_slots { bits_for(table.capacity()) } else { 0 } };
        let bits = packing.action_shift() + bits_for(ids().max()?.0);
        (table.profile.is_none() && bits <= bits_for(MAX_VALUE)).then_some(packing)
    }

    pub fn action_shift(self) -> u32 {
        self.argument_bits + self.slot_bits + 1
    }

    /// The action is one of the table's, and the slot is zero unless the table has slots.
    pub fn pack(self, call: &Call, slot: u32) -> u32 {
        let arguments = call.args.iter().rev().fold(0, |packed, arg| packed << arg.width() | arg.limb(0) as u32);
        (call.action.0 << 1 | 1) << (self.action_shift() - 1) | slot << self.argument_bits | arguments
    }

    #[inline]
    pub fn slot(self, value: u32) -> u32 {
        value >> self.argument_bits & ((1 << self.slot_bits) - 1)
    }

    /// The action, the limbs of its arguments, and the slot. Zero is no action.
    pub fn unpack(self, schema: &Schema, value: u32) -> (ActionId, Vec<u64>, u32) {
        let action = if value == 0 { NO_ACTION } else { ActionId(value >> self.action_shift()) };
        let mut rest = Bits::new(32, value.into());
        let mut limbs = Vec::new();
        for param in schema.actions.get(action.index()).iter().flat_map(|action| &action.params) {
            limbs.extend(rest.resize(param.width).limbs());
            rest = rest.shr(param.width);
        }
        (action, limbs, self.slot(value))
    }
}
