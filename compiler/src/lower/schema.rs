//! Declares the objects that the control plane may touch.

use millrace_ir::schema::{
    Action, Cells, Counter, DataType, Digest, Field, Info, Key, MatchKind, Meter, Profile, Register, Unit, ValueSet,
};
use millrace_ir::{ActionId, Bits, CounterId, DigestId, MeterId, ProfileId, RegisterId, ValueSetId};

use super::Code;

/// What p4c gives a table or an action profile that states no size.
pub const DEFAULT_TABLE_SIZE: u32 = 1024;

/// The match kinds, by the names that P4_16 and BMv2's JSON give them.
pub fn match_kind(name: &str) -> Option<MatchKind> {
    Some(match name {
        "exact" => MatchKind::Exact,
        "lpm" => MatchKind::Lpm,
        "ternary" => MatchKind::Ternary,
        "range" => MatchKind::Range,
        "optional" => MatchKind::Optional,
        _ => return None,
    })
}

/// Checks that an entry can match a key of this kind under `mask`.
pub fn check_mask(mask: &Bits, kind: MatchKind) -> Result<(), String> {
    let is_prefix = *mask == Bits::prefix_mask(mask.width(), mask.count_ones());
    match kind {
        MatchKind::Exact if !mask.is_ones() => Err("an `exact` key cannot be matched under a mask".into()),
        MatchKind::Optional if !mask.is_ones() && !mask.is_zero() => {
            Err("an `optional` key matches one value or, with `_`, any; it cannot have a mask".into())
        }
        MatchKind::Lpm | MatchKind::Range if !is_prefix => {
            Err(format!("the mask {mask} is not a prefix: its ones must all come first"))
        }
        _ => Ok(()),
    }
}

/// A field of a value set that has no declared name or match kind. A ternary field can hold any kind.
pub fn unnamed_key(width: u32) -> Key {
    Key { field: Field::new("", width), kind: MatchKind::Ternary, mask: None }
}

/// Appends an object, and gives its position.
fn append<T>(objects: &mut Vec<T>, object: T) -> usize {
    objects.push(object);
    objects.len() - 1
}

impl Code {
    pub fn declare_action(&mut self, info: Info, params: Vec<Field>) -> ActionId {
        ActionId::new(append(&mut self.schema.actions, Action { info, params }))
    }

    pub fn declare_profile(&mut self, profile: Profile) -> ProfileId {
        ProfileId::new(append(&mut self.schema.profiles, profile))
    }

    pub fn declare_value_set(&mut self, info: Info, keys: Vec<Key>, size: u32) -> ValueSetId {
        ValueSetId::new(append(&mut self.schema.value_sets, ValueSet { info, keys, size }))
    }

    pub fn declare_digest(&mut self, info: Info, fields: Vec<Field>, data_type: DataType) -> DigestId {
        DigestId::new(append(&mut self.schema.digests, Digest { info, fields, data_type }))
    }

    /// The widths of the fields of a value set.
    pub fn value_set_widths(&self, set: ValueSetId) -> Vec<u32> {
        self.schema.value_sets[set.index()].keys.iter().map(|key| key.field.width).collect()
    }

    /// The width of a cell.
    pub fn register_width(&self, register: RegisterId) -> u32 {
        self.schema.registers[register.index()].initial.width()
    }

    pub fn declare_counter(&mut self, info: Info, cells: Cells, unit: Unit) -> CounterId {
        CounterId::new(append(&mut self.schema.counters, Counter { info, cells, unit }))
    }

    pub fn declare_meter(&mut self, info: Info, cells: Cells, unit: Unit) -> MeterId {
        MeterId::new(append(&mut self.schema.meters, Meter { info, cells, unit }))
    }

    pub fn declare_register(&mut self, info: Info, cells: Cells, initial: Bits, data_type: DataType) -> RegisterId {
        RegisterId::new(append(&mut self.schema.registers, Register { info, cells, initial, data_type }))
    }
}
