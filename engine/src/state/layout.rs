//! The lookup tables that a program needs.
//!
//! Everything is a lookup table that leads to a record: the program's tables, and also default actions, members,
//! groups, sessions and the rest. So one pointer, to an array of their views, names a whole configuration.

use millrace_ir::schema::{Key, MatchKind};
use millrace_ir::{ProfileId, Schema, TableId};
use millrace_tables::{Field, Kind, Shape};

use super::Packing;

/// One of the lookup tables. All but `Entries` have one number as their key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Store {
    Entries(TableId),
    /// By table.
    Defaults,
    /// A list of packed replicas.
    Multicast,
    /// A list: the length to cut to, the class of service, one more than the multicast group, then packed replicas.
    Sessions,
    /// A list of members: for each key in turn, the limbs of its mask, of its lowest and of its highest value.
    ValueSets,
    /// A list: a `CrcTable`, or the words of a Toeplitz key.
    Hashes,
    Members(ProfileId),
    /// A list of members.
    Groups(ProfileId),
}

/// Where each store stands among the views, and the shape of its key.
pub(crate) struct Layout {
    pub tables: Vec<TableLayout>,
    pub shapes: Vec<Shape>,
}

/// What the entries and the default of a table lead to.
#[derive(Clone, Copy)]
pub(crate) struct TableLayout {
    pub has_direct_resources: bool,
    /// Whether an entry tells its slot, for direct resources or for its timer.
    pub has_slots: bool,
    /// With `None`, they lead to records.
    pub packing: Option<Packing>,
}

impl Layout {
    pub fn new(schema: &Schema) -> Self {
        let field = |key: &Key| Field {
            bits: key.field.width,
            kind: match key.kind {
                MatchKind::Exact => Kind::Exact,
                MatchKind::Lpm => Kind::Lpm,
                MatchKind::Range => Kind::Range,
                MatchKind::Ternary | MatchKind::Optional => Kind::Ternary,
            },
        };
        let tables = schema.tables.iter().map(|table| Shape::new(&table.keys.iter().map(field).collect::<Vec<_>>()));
        let numbered = [16, 32, 32, 16, 16].into_iter().chain(std::iter::repeat_n(32, schema.profiles.len() * 2));
        let shapes = tables.chain(numbered.map(|bits| Shape::new(&[Field { bits, kind: Kind::Exact }]))).collect();
        let tables = (0..).map(TableId).zip(&schema.tables).map(|(id, table)| {
            let has_direct_resources = schema.has_direct_resources(id);
            let has_slots = has_direct_resources || table.idle_timeout;
            TableLayout { has_direct_resources, has_slots, packing: Packing::of(schema, table, has_slots) }
        });
        Self { tables: tables.collect(), shapes }
    }

    pub fn index(&self, store: Store) -> usize {
        let tables = self.tables.len();
        match store {
            Store::Entries(table) => table.index(),
            Store::Defaults => tables,
            Store::Multicast => tables + 1,
            Store::Sessions => tables + 2,
            Store::ValueSets => tables + 3,
            Store::Hashes => tables + 4,
            Store::Members(profile) => tables + 5 + profile.index() * 2,
            Store::Groups(profile) => tables + 6 + profile.index() * 2,
        }
    }
}
