//! The story of one packet, as the interpreter tells it.

use serde::{Deserialize, Serialize};

use super::Call;
use crate::{Bits, DropReason, Source, TableId};

/// One line in the story of a packet.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Step {
    pub event: Event,
    pub source: Option<Source>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Event {
    /// The packet, or a copy of it, starts through the switch: `received`, `replica`, `recirculated` and so on.
    Pass(String),
    Stage(String),
    State(String),
    ParserError(String),
    Extract {
        header: String,
        fields: Vec<(String, Bits)>,
    },
    /// A branch that has a source line.
    Condition(bool),
    /// `call` is `None` if no action runs.
    Lookup {
        table: TableId,
        key: Vec<Bits>,
        hit: bool,
        call: Option<Call>,
    },
    Action(String),
    Change {
        name: String,
        from: Bits,
        to: Bits,
    },
    /// The name and width of each field, in the order in which they follow those emitted before in this stage.
    Emit {
        header: String,
        fields: Vec<(String, u32)>,
    },
    /// Something outside the packet was read or changed, such as a register or a counter.
    Extern(String),
    /// Copies were made, or the packet was put aside: each has a `Pass` of its own later.
    Handover(String),
    Sent {
        port: u32,
        bytes: Vec<u8>,
    },
    Dropped(DropReason),
}
