//! What can be written: the entities, and the updates that change them.

use std::sync::Arc;

use millrace_ir::control::{Call, Count, Crc, Match, MeterConfig, Queues};
use millrace_ir::{Bits, CounterId, DigestId, HashId, MeterId, ProfileId, RegisterId, TableId, ValueSetId};

#[derive(Clone, Debug, PartialEq)]
pub enum Change<T> {
    Insert(T),
    Modify(T),
    Delete,
}

impl<T> Change<T> {
    pub fn map<U>(self, f: impl FnOnce(T) -> U) -> Change<U> {
        match self {
            Self::Insert(value) => Change::Insert(f(value)),
            Self::Modify(value) => Change::Modify(f(value)),
            Self::Delete => Change::Delete,
        }
    }
}

/// One write. The ids of members, groups and nodes are never zero: each is its runtime command handle plus one.
///
/// An `index` of `None` means every cell. In a direct array, an index is an entry's slot, and 0 the default entry.
#[derive(Clone, Debug, PartialEq)]
pub enum Update {
    /// Changes nothing, and shares the fate of its batch.
    Nothing,
    /// A `Modify` without a target keeps the entry's. Of a constant entry, only `direct` can change.
    Entry {
        table: TableId,
        key: EntryKey,
        change: Change<EntryData>,
        direct: Direct,
    },
    /// Deletes all of a table's entries but the constant ones. Its handles start from 0 again.
    Clear {
        table: TableId,
    },
    /// Everything goes back to how the program starts. Ports and their queues stay.
    Reset,
    /// Without a target, the program's default action comes back.
    Default {
        table: TableId,
        data: EntryData,
        direct: Direct,
    },
    /// Writes only the direct resources of an entry or, without a key, of the default entry.
    Direct {
        table: TableId,
        key: Option<EntryKey>,
        direct: Direct,
    },
    Member {
        profile: ProfileId,
        id: u32,
        change: Change<Call>,
    },
    Group {
        profile: ProfileId,
        id: u32,
        change: Change<Group>,
    },
    Multicast {
        id: u32,
        change: Change<Multicast>,
    },
    Node {
        id: u32,
        change: Change<Node>,
    },
    Lag {
        id: u32,
        ports: Vec<u32>,
    },
    Session {
        id: u32,
        change: Change<Session>,
    },
    ValueSet {
        set: ValueSetId,
        members: Vec<Vec<Match>>,
    },
    Digest {
        digest: DigestId,
        change: Change<DigestConfig>,
    },
    Counter {
        counter: CounterId,
        index: Option<u32>,
        count: Count,
    },
    Meter {
        meter: MeterId,
        index: Option<u32>,
        config: Option<MeterConfig>,
        /// Whether to zero its counts of green, yellow and red.
        reset_colors: bool,
    },
    Register {
        register: RegisterId,
        index: Option<u32>,
        value: Bits,
    },
    Crc {
        hash: HashId,
        crc: Crc,
    },
    ToeplitzKey {
        hash: HashId,
        key: Vec<u32>,
    },
    QueueDepth {
        queues: Queues,
        packets: u32,
    },
    QueueRate {
        queues: Queues,
        packets_per_second: u64,
    },
    Translation {
        id: u32,
        change: Change<Translation>,
    },
}

/// What tells the entries of a table apart. Bits that a prefix or mask ignores are cleared when it is written.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct EntryKey {
    /// One for each key of the table.
    pub fields: Vec<Match>,
    /// The higher number wins. It is zero exactly if the table has no priorities.
    pub priority: u32,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct EntryData {
    /// When read, `None` only for a default entry that runs no action.
    pub target: Option<Target>,
    /// Zero never expires.
    pub idle_timeout_ns: u64,
    pub metadata: Vec<u8>,
    pub controller_metadata: u64,
    /// The P4Runtime role that wrote it.
    pub role: Option<Arc<str>>,
    /// Ignored when written.
    pub origin: Origin,
}

impl From<Target> for EntryData {
    fn from(target: Target) -> Self {
        Self { target: Some(target), ..Self::default() }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Origin {
    #[default]
    Written,
    /// As the program has it, and free to change.
    Initial,
    Constant,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Target {
    Call(Call),
    Member(u32),
    Group(u32),
    Set(ActionSet),
}

/// An entry as it is read.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    /// Indexes its direct resources.
    pub slot: u32,
    pub key: EntryKey,
    pub data: EntryData,
}

/// The direct resources to write with an entry; `None` leaves one alone.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Direct {
    pub counter: Option<Count>,
    /// `Some(None)` resets the meter, and is allowed for a table that has none.
    pub meter: Option<Option<MeterConfig>>,
    /// Whether to zero the meter's counts of green, yellow and red.
    pub reset_colors: bool,
}

/// A group that belongs to one entry: P4Runtime's one-shot programming.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ActionSet {
    pub actions: Vec<Weighted<Call>>,
    /// Kept for reading back.
    pub selection_mode: u32,
    /// Kept for reading back.
    pub size_semantics: u32,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Group {
    pub members: Vec<Weighted<u32>>,
    /// Zero sets no bound. It cannot be modified.
    pub max_size: u32,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Weighted<T> {
    pub item: T,
    pub weight: u32,
    /// The item is only chosen while this port is up.
    pub watch: Option<u32>,
    /// Whether `watch` was written in P4Runtime 1.0's form; kept for reading back.
    pub legacy: bool,
}

impl<T> Weighted<T> {
    pub fn plain(item: T) -> Self {
        Self { item, weight: 1, watch: None, legacy: false }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Replica {
    pub port: u32,
    pub instance: u16,
    /// Ports and instances. While `port` is down, the first whose port is up gets the copy.
    pub backups: Vec<(u32, u16)>,
    /// Whether `port` was written in P4Runtime 1.0's form; kept for reading back.
    pub legacy: bool,
}

impl Replica {
    pub fn new(port: u32, instance: u16) -> Self {
        Self { port, instance, ..Self::default() }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Multicast {
    pub replicas: Vec<Replica>,
    /// The nodes whose replicas follow those above.
    pub nodes: Vec<u32>,
    pub metadata: Vec<u8>,
}

/// BMv2's multicast node: a replica for each port, and for one port of each link aggregation group.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Node {
    pub instance: u16,
    pub ports: Vec<u32>,
    pub lags: Vec<u32>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Session {
    pub replicas: Vec<Replica>,
    /// A multicast group that gets copies too.
    pub group: Option<u32>,
    pub class_of_service: u8,
    /// The bytes to cut each clone to; zero keeps it whole.
    pub truncate: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DigestConfig {
    pub max_timeout_ns: u64,
    pub max_list_size: u32,
    pub ack_timeout_ns: u64,
}

/// The number that a controller's string stands for, in a type with `@p4runtime_translation(..., string)`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Translation {
    pub type_name: String,
    pub number: Bits,
    pub string: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Atomicity {
    ContinueOnError,
    RollbackOnError,
    /// Like `RollbackOnError`, and no packet sees half of the batch.
    DataplaneAtomic,
}
