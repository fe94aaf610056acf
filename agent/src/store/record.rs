//! Everything but table entries is a record: a [`Value`] under a [`Key`]. Undoing, storing and carrying state over to
//! a new program then work alike for every kind of entity.

use std::collections::BTreeMap;

use millrace_ir::Bits;
use millrace_ir::control::{Call, Count, Crc, Match, MeterConfig, Queues};

use super::model::*;
use super::wire;

macro_rules! kinds {
    ($($(#[$doc:meta])* $name:ident($type:ty) = $number:literal,)*) => {
        /// A record only refers to records of lower kinds. The numbers are part of the stored format.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub(super) enum Kind {
            $($(#[$doc])* $name = $number,)*
        }

        #[derive(Clone, Debug, PartialEq)]
        pub(super) enum Value {
            $($name($type),)*
        }

        impl Value {
            pub fn encode(&self) -> Vec<u8> {
                match self {
                    $(Self::$name(value) => wire::encode(value),)*
                }
            }

            pub fn decode(kind: u8, bytes: &[u8]) -> Option<(Kind, Self)> {
                match kind {
                    $($number => Some((Kind::$name, Self::$name(wire::decode(bytes)?))),)*
                    _ => None,
                }
            }
        }
    };
}

kinds! {
    /// By profile and id.
    Member(Call) = 1,
    /// By profile and id.
    Group(Group) = 2,
    /// By profile and id. A stored entry names its set as a group, since no profile has both.
    ActionSet(ActionSet) = 3,
    /// By table.
    Default(EntryData) = 4,
    /// By id.
    Lag(Vec<u32>) = 5,
    /// By id.
    Node(Node) = 6,
    /// By id.
    Multicast(Multicast) = 7,
    /// By id.
    Session(Session) = 8,
    /// By value set.
    ParserSet(Vec<Vec<Match>>) = 9,
    /// By digest.
    Digest(DigestConfig) = 10,
    /// By hash.
    Crc(Crc) = 11,
    /// By hash.
    ToeplitzKey(Vec<u32>) = 12,
    /// By [`Key::queues`].
    QueueDepth(u32) = 13,
    /// By [`Key::queues`].
    QueueRate(u64) = 14,
    /// By [`Key::cell`]: what was last written, which packets have changed since.
    Counter(Count) = 15,
    /// By [`Key::cell`].
    Meter(Option<MeterConfig>) = 16,
    /// By [`Key::cell`]: what was last written, which packets may have changed since.
    Register(Bits) = 17,
    /// By id.
    Translation(Translation) = 18,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Key {
    pub kind: Kind,
    /// An index into the schema, or zero for what belongs to no object of the program.
    pub object: u32,
    pub id: u32,
}

/// Zero stands for "all", so that a general setting sorts before its exceptions.
fn all_or(one: Option<u32>) -> u32 {
    one.map_or(0, |one| one.saturating_add(1))
}

impl Kind {
    pub fn key(self, object: u32, id: u32) -> Key {
        Key { kind: self, object, id }
    }

    pub fn is_cell(self) -> bool {
        matches!(self, Self::Counter | Self::Meter | Self::Register)
    }

    pub fn is_queue(self) -> bool {
        matches!(self, Self::QueueDepth | Self::QueueRate)
    }

    pub fn is_replication(self) -> bool {
        matches!(self, Self::Lag | Self::Node | Self::Multicast | Self::Session)
    }
}

impl Key {
    /// One cell of an array, or all that have no record of their own.
    pub fn cell(kind: Kind, array: u32, index: Option<u32>) -> Self {
        kind.key(array, all_or(index))
    }

    pub fn index(self) -> Option<u32> {
        self.id.checked_sub(1)
    }

    pub fn queues(kind: Kind, queues: Queues) -> Self {
        kind.key(all_or(queues.port), all_or(queues.priority))
    }

    pub fn as_queues(self) -> Queues {
        Queues { port: self.object.checked_sub(1), priority: self.id.checked_sub(1) }
    }
}

pub(super) type Records = BTreeMap<Key, Value>;
