//! Typed indices into the lists of a program and its schema.

use serde::{Deserialize, Serialize};

macro_rules! ids {
    ($($(#[$doc:meta])* $name:ident,)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $name(pub u32);

        impl $name {
            pub fn new(index: usize) -> Self {
                Self(index as u32)
            }

            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    )*};
}

ids! {
    /// Indexes `Program::variables`.
    VarId,
    /// Indexes `Program::headers`.
    HeaderId,
    /// Indexes `Program::blocks`.
    BlockId,
    /// Indexes `Program::sources`.
    SourceId,
    /// Indexes `Schema::tables`.
    TableId,
    /// Indexes `Schema::actions`.
    ActionId,
    /// Indexes `Schema::profiles`.
    ProfileId,
    /// Indexes `Schema::counters`.
    CounterId,
    /// Indexes `Schema::meters`.
    MeterId,
    /// Indexes `Schema::registers`.
    RegisterId,
    /// Indexes `Schema::value_sets`.
    ValueSetId,
    /// Indexes `Schema::digests`.
    DigestId,
    /// Indexes `Schema::hashes`.
    HashId,
}
