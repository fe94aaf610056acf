//! How a program's stages and variables are bound to an architecture.
//!
//! The variables named here may have any width up to 64 bits: the switch truncates what it writes and extends what
//! it reads. `declare` makes them with their standard widths and names, and an empty block for each stage.

mod psa;
mod v1model;

use serde::{Deserialize, Serialize};

use crate::{BlockId, VarId};
pub use psa::*;
pub use v1model::*;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Architecture {
    V1Model(V1Model),
    Psa(Psa),
}

/// What a stage may do to the packet's bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StageKind {
    Parser,
    Control,
    Deparser,
}

/// Declares a struct of variables, each with its standard width.
macro_rules! variables {
    ($(#[$doc:meta])* $name:ident { $($(#[$field_doc:meta])* $field:ident: $width:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Debug, Serialize, Deserialize)]
        pub struct $name {
            $($(#[$field_doc])* pub $field: VarId,)*
        }

        impl $name {
            /// Names the variables `prefix.field`, or leaves them unnamed if `prefix` is empty.
            pub fn declare(builder: &mut Builder, prefix: &str) -> Self {
                let name = |field| if prefix.is_empty() { String::new() } else { format!("{prefix}.{field}") };
                Self { $($field: builder.variable(name(stringify!($field)), $width),)* }
            }

            /// The variable of a field, so that a front end can use it or put its own in its place.
            pub fn field(&mut self, name: &str) -> Option<&mut VarId> {
                match name {
                    $(stringify!($field) => Some(&mut self.$field),)*
                    _ => None,
                }
            }

            pub fn all(&self) -> Vec<VarId> {
                vec![$(self.$field,)*]
            }
        }
    };
}
use variables;

impl Architecture {
    /// As P4Info spells it.
    pub fn name(&self) -> &'static str {
        match self {
            Self::V1Model(_) => "v1model",
            Self::Psa(_) => "psa",
        }
    }

    /// The name, kind and entry of each stage, in the order in which a packet meets them.
    pub fn stages(&self) -> Vec<(&'static str, StageKind, BlockId)> {
        match self {
            Self::V1Model(v1) => v1.stages(),
            Self::Psa(psa) => psa.stages(),
        }
    }

    /// The variables that the switch reads or writes.
    pub fn bound_variables(&self) -> Vec<VarId> {
        match self {
            Self::V1Model(v1) => v1.bound_variables(),
            Self::Psa(psa) => psa.bound_variables(),
        }
    }

    /// The variables that a copy of a packet may take along.
    pub(crate) fn carried_variables(&self) -> Vec<VarId> {
        match self {
            Self::V1Model(v1) => v1.field_lists.concat(),
            Self::Psa(psa) => psa.carried_variables(),
        }
    }
}
