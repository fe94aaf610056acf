//! The changes that can be made to a program's rules and state.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::schema::{Key, MatchKind};
use crate::{ActionId, Bits, CounterId, HashId, MeterId, ProfileId, RegisterId, TableId, ValueSetId};

/// What one field of a key must be. An `optional` field is `Ternary`, with all of its mask or none.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Match {
    Exact(Bits),
    Lpm {
        value: Bits,
        length: u32,
    },
    Ternary {
        value: Bits,
        mask: Bits,
    },
    /// Both ends included.
    Range {
        low: Bits,
        high: Bits,
    },
}

impl Match {
    /// Matches anything or, for an exact key, zero.
    pub fn wildcard(key: &Key) -> Self {
        let zero = Bits::zero(key.field.width);
        match key.kind {
            MatchKind::Exact => Self::Exact(zero),
            MatchKind::Lpm => Self::Lpm { value: zero, length: 0 },
            MatchKind::Ternary | MatchKind::Optional => Self::Ternary { value: zero.clone(), mask: zero },
            MatchKind::Range => Self::Range { high: zero.not(), low: zero },
        }
    }

    /// Whether this has the kind and width of `key`.
    pub fn fits(&self, key: &Key) -> bool {
        let fits = |bits: &Bits| bits.width() == key.field.width;
        match (self, key.kind) {
            (Self::Exact(value), MatchKind::Exact) => fits(value),
            (Self::Lpm { value, length }, MatchKind::Lpm) => fits(value) && *length <= value.width(),
            (Self::Ternary { value: a, mask: b }, MatchKind::Ternary | MatchKind::Optional)
            | (Self::Range { low: a, high: b }, MatchKind::Range) => fits(a) && fits(b),
            _ => false,
        }
    }
}

/// An action with its arguments.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Call {
    pub action: ActionId,
    pub args: Vec<Bits>,
}

/// What an entry leads to. A member or group that is missing or empty runs no action.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Target {
    Call(Call),
    Member(u32),
    Group(u32),
}

/// Identifies an entry of a table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct EntryKey {
    pub table: TableId,
    pub key: Vec<Match>,
    /// The higher number wins, and among equals the lower slot.
    pub priority: u32,
    /// The agent's choice, from 1 to the table's capacity, and the entry's own while it lives. It indexes direct
    /// resources, which keep their values across a change of program if the entry keeps its slot.
    pub slot: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Replica {
    pub port: u32,
    pub instance: u16,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Session {
    pub replicas: Vec<Replica>,
    /// A multicast group that gets copies too.
    pub group: Option<u32>,
    pub class_of_service: u8,
    /// The bytes to cut each clone to; zero keeps it whole.
    pub truncate: u32,
}

/// The two buckets of RFC 2698, in the meter's unit.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct MeterConfig {
    pub committed_per_second: f64,
    pub committed_burst: u64,
    pub peak_per_second: f64,
    pub peak_burst: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Count {
    pub packets: u64,
    pub bytes: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Crc {
    pub polynomial: u64,
    pub initial: u64,
    pub final_xor: u64,
    pub reflect_input: bool,
    pub reflect_output: bool,
}

impl Crc {
    /// With input and output reflected alike.
    pub const fn new(polynomial: u64, initial: u64, final_xor: u64, reflected: bool) -> Self {
        Self { polynomial, initial, final_xor, reflect_input: reflected, reflect_output: reflected }
    }

    /// What a custom CRC of 8, 16, 32 or 64 bits is until it is set, as in BMv2.
    pub const fn standard(width: u32) -> Self {
        match width {
            8 => Self::new(0x07, 0, 0, false),
            16 => Self::new(0x8005, 0, 0, true),
            32 => Self::new(0x04c1_1db7, 0xffff_ffff, 0xffff_ffff, true),
            _ => Self::new(0x1b, 0, 0, true),
        }
    }
}

/// Some of the egress queues; `None` means all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Queues {
    pub port: Option<u32>,
    pub priority: Option<u32>,
}

/// One change. Each sets a thing outright, whatever it was, and `None` removes it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Op {
    /// In the running program, a new entry starts with fresh direct resources and a changed one keeps its own.
    /// `idle_timeout_ns` is zero for an entry that never expires.
    Entry {
        entry: EntryKey,
        target: Option<Target>,
        idle_timeout_ns: u64,
    },
    /// Every table starts with the default action of its schema.
    Default {
        table: TableId,
        target: Option<Target>,
    },
    Member {
        profile: ProfileId,
        member: u32,
        call: Option<Call>,
    },
    /// The members that can be chosen now, in order, each repeated as often as its weight says.
    Group {
        profile: ProfileId,
        group: u32,
        members: Option<Vec<u32>>,
    },
    Multicast {
        group: u32,
        replicas: Option<Vec<Replica>>,
    },
    Session {
        session: u32,
        config: Option<Session>,
    },
    ValueSet {
        set: ValueSetId,
        members: Vec<Vec<Match>>,
    },
    Counter {
        counter: CounterId,
        cells: Range<u32>,
        count: Count,
    },
    /// Fills the buckets, unless the cell already has this configuration.
    Meter {
        meter: MeterId,
        cells: Range<u32>,
        config: Option<MeterConfig>,
    },
    /// Sets the counts of green, yellow and red.
    MeterCounts {
        meter: MeterId,
        cells: Range<u32>,
        counts: [Count; 3],
    },
    Register {
        register: RegisterId,
        cells: Range<u32>,
        value: Bits,
    },
    Crc {
        hash: HashId,
        crc: Crc,
    },
    /// The key is 1 to 64 words, and repeats under a longer input.
    ToeplitzKey {
        hash: HashId,
        key: Vec<u32>,
    },
    /// Queues belong to the switch, and outlast a change of program.
    QueueDepth {
        queues: Queues,
        packets: u32,
    },
    /// Without a priority, the rate is that of the port's queues together. Zero is unlimited.
    QueueRate {
        queues: Queues,
        packets_per_second: u64,
    },
}
