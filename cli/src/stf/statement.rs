//! The statements of a test, with names and values as they were written.

use std::cmp::Ordering;
use std::time::Duration;

#[derive(Debug, PartialEq)]
pub struct Line {
    /// From 1.
    pub number: usize,
    pub statement: Statement,
}

#[derive(Debug, PartialEq)]
pub enum Statement {
    Packet {
        port: u32,
        bytes: Vec<u8>,
    },
    /// Without a pattern, any packets may leave the port.
    Expect {
        port: u32,
        pattern: Option<Pattern>,
    },
    /// The last `packet` caused nothing to be sent.
    NoPacket,
    Add(Add),
    SetDefault {
        table: String,
        call: Call,
    },
    RemoveAll,
    CheckCounter(CounterCheck),
    /// Lets this much time pass or, without one, lets the queues drain.
    Wait(Option<Duration>),
    /// Any other line is a runtime command.
    Command(String),
}

#[derive(Debug, PartialEq)]
pub struct Pattern {
    /// `None` is any nibble.
    pub nibbles: Vec<Option<u8>>,
    /// Whether the packet must end where the pattern does.
    pub whole: bool,
}

#[derive(Debug, PartialEq)]
pub struct Add {
    pub table: String,
    pub priority: Option<u32>,
    pub key: Vec<Named>,
    pub call: Call,
    /// The name by which `check_counter` finds the entry.
    pub label: Option<String>,
}

#[derive(Debug, PartialEq)]
pub struct Call {
    pub action: String,
    pub args: Vec<Named>,
}

/// `name:value`.
#[derive(Debug, PartialEq)]
pub struct Named {
    pub name: String,
    pub value: String,
}

#[derive(Debug, PartialEq)]
pub struct CounterCheck {
    pub counter: String,
    pub cell: Cell,
    pub condition: Option<Condition>,
}

#[derive(Debug, PartialEq)]
pub enum Cell {
    Index(u32),
    Entry(String),
}

#[derive(Debug, PartialEq)]
pub struct Condition {
    pub in_bytes: bool,
    pub operator: &'static str,
    /// How the count may compare with `value`.
    pub allowed: &'static [Ordering],
    pub value: u64,
}
