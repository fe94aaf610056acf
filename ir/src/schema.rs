//! What the control plane may touch, by the names that P4Info and the runtime commands use.

use serde::{Deserialize, Serialize};

use crate::control::{Call, Match};
use crate::{ActionId, Bits, ProfileId, SourceId, TableId};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Schema {
    pub tables: Vec<Table>,
    /// One for each name, however many tables use it.
    pub actions: Vec<Action>,
    pub profiles: Vec<Profile>,
    pub counters: Vec<Counter>,
    pub meters: Vec<Meter>,
    pub registers: Vec<Register>,
    pub value_sets: Vec<ValueSet>,
    pub digests: Vec<Digest>,
    pub hashes: Vec<CustomHash>,
    /// The headers with `@controller_header`.
    pub controller_headers: Vec<ControllerHeader>,
    /// The named types that the objects above mention.
    pub types: Vec<NamedType>,
    /// Of `main`. `@pkginfo` and `@platform_property` count as structured annotations.
    pub package: Info,
}

/// The name of an object or of one of its fields, and what the source says about it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Info {
    /// In full, such as `RouterIn.ipv4_routes`.
    pub name: String,
    /// From `@id`.
    pub id: Option<u32>,
    /// Made by a compiler or marked `@hidden`, and so left out of P4Info.
    pub hidden: bool,
    /// As P4Info spells them, such as `@noWarn("unused")`.
    pub annotations: Vec<String>,
    pub structured: Vec<Structured>,
    pub brief: String,
    pub description: String,
    pub source: Option<SourceId>,
}

impl Info {
    pub fn named(name: impl Into<String>) -> Self {
        Self { name: name.into(), ..Self::default() }
    }
}

/// An annotation in square brackets.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Structured {
    pub name: String,
    /// Either all have a key, or none has.
    pub items: Vec<(Option<String>, Literal)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Literal {
    Text(String),
    Integer(i64),
    Bool(bool),
}

/// A key, a parameter, or a field of a digest or controller header.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Field {
    pub info: Info,
    pub width: u32,
    /// The name of its `type`, if it has one.
    pub type_name: Option<String>,
}

impl Field {
    pub fn new(name: impl Into<String>, width: u32) -> Self {
        Self { info: Info::named(name), width, type_name: None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum MatchKind {
    Exact,
    Lpm,
    Ternary,
    Range,
    Optional,
}

impl MatchKind {
    /// As P4 spells it. The state directory holds these names, so they never change.
    pub fn name(self) -> &'static str {
        match self {
            Self::Exact => "exact",
            Self::Lpm => "lpm",
            Self::Ternary => "ternary",
            Self::Range => "range",
            Self::Optional => "optional",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Key {
    pub field: Field,
    pub kind: MatchKind,
    /// The only bits that count. The front end masks the packet's value, and the agent masks an entry's.
    pub mask: Option<Bits>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Table {
    pub info: Info,
    /// Without the fields that only feed a selector.
    pub keys: Vec<Key>,
    pub actions: Vec<ActionRef>,
    pub size: u32,
    /// With `None`, a miss runs no action.
    pub default_action: Option<Call>,
    /// Neither the default action nor its data can change.
    pub default_is_const: bool,
    /// The data of the default action can change, but no other action can take its place.
    pub default_action_is_fixed: bool,
    /// Installed by the agent when the program is loaded.
    pub entries: Vec<InitialEntry>,
    /// No entry can be added, changed or removed.
    pub entries_are_const: bool,
    pub profile: Option<ProfileId>,
    pub idle_timeout: bool,
}

impl Table {
    /// How many entries fit. Their slots run from 1 to this.
    pub fn capacity(&self) -> u32 {
        self.size.max(self.entries.len() as u32)
    }

    /// Whether entries can overlap other than by the length of one prefix, and so need priorities.
    pub fn has_priorities(&self) -> bool {
        let count = |kind| self.keys.iter().filter(|key| key.kind == kind).count();
        count(MatchKind::Lpm) > 1 || count(MatchKind::Exact) + count(MatchKind::Lpm) < self.keys.len()
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ActionRef {
    pub action: ActionId,
    pub scope: Scope,
    pub annotations: Vec<String>,
    /// In PSA, the action never counts the table's direct counter.
    pub skips_direct_counter: bool,
    /// In PSA, the action never executes the table's direct meter.
    pub skips_direct_meter: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Scope {
    #[default]
    TableAndDefault,
    TableOnly,
    DefaultOnly,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct InitialEntry {
    pub key: Vec<Match>,
    /// As in P4Runtime: the higher number wins, and it is zero exactly if the table has no priorities. Among equals,
    /// the earlier entry wins.
    pub priority: u32,
    pub call: Call,
    pub is_const: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Action {
    pub info: Info,
    /// Those that the control plane gives.
    pub params: Vec<Field>,
}

/// An action profile or an action selector.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Profile {
    pub info: Info,
    pub size: u32,
    pub with_selector: bool,
    /// From `@max_group_size`; zero sets no bound.
    pub max_group_size: u32,
}

/// How the cells of a counter, meter or register array are found.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Cells {
    Indexed {
        size: u32,
        index_type: Option<String>,
    },
    /// One for each slot of a table. Cell 0 belongs to the default entry.
    Direct(TableId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Unit {
    Packets,
    Bytes,
    /// Only for counters.
    Both,
}

/// The switch counts both packets and bytes, whatever the unit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Counter {
    pub info: Info,
    pub cells: Cells,
    pub unit: Unit,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Meter {
    pub info: Info,
    pub cells: Cells,
    pub unit: Unit,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Register {
    pub info: Info,
    pub cells: Cells,
    /// What every cell starts as; its width is the cell's. A struct's first member has the highest bits.
    pub initial: Bits,
    pub data_type: DataType,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ValueSet {
    pub info: Info,
    pub keys: Vec<Key>,
    pub size: u32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Digest {
    pub info: Info,
    /// The leaves of `data_type`, in order.
    pub fields: Vec<Field>,
    pub data_type: DataType,
}

/// A hash function whose parameters the control plane may set.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CustomHash {
    pub info: Info,
    pub kind: HashKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum HashKind {
    /// Of 8, 16, 32 or 64 bits. It starts with BMv2's parameters for that width.
    Crc(u32),
    /// Its key starts as zero.
    Toeplitz,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ControllerHeader {
    /// Under the name of the header type.
    pub info: Info,
    /// The annotation's argument, such as `packet_in`.
    pub role: String,
    pub fields: Vec<Field>,
}

/// A P4 type, as P4Info describes it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum DataType {
    Bit(u32),
    Int(u32),
    Bool,
    Tuple(Vec<DataType>),
    /// One of [`Schema::types`].
    Named(String),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NamedType {
    pub info: Info,
    pub definition: Definition,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Definition {
    Struct(Vec<(String, DataType)>),
    /// In a value, its validity is one bit above the fields.
    Header(Vec<(String, DataType)>),
    /// An `enum` or `error`, whose values are 32 bits and count from zero.
    Enum(Vec<String>),
    SerializableEnum {
        width: u32,
        members: Vec<(String, Bits)>,
    },
    NewType {
        original: DataType,
        translation: Option<Translation>,
    },
}

/// From `@p4runtime_translation`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Translation {
    pub uri: String,
    /// The width that controllers see, or `None` if they see a string.
    pub sdn_width: Option<u32>,
}

impl Schema {
    /// The number of cells in an array.
    pub fn cell_count(&self, cells: &Cells) -> u32 {
        match cells {
            Cells::Indexed { size, .. } => *size,
            Cells::Direct(table) => self.tables[table.index()].capacity() + 1,
        }
    }

    /// Whether a counter, meter or register is bound to the table's entries.
    pub fn has_direct_resources(&self, table: TableId) -> bool {
        (self.counters.iter().map(|counter| &counter.cells))
            .chain(self.meters.iter().map(|meter| &meter.cells))
            .chain(self.registers.iter().map(|register| &register.cells))
            .any(|cells| *cells == Cells::Direct(table))
    }
}
