//! Variables, headers, statements and the graph of blocks.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{
    ActionId, Architecture, Bits, BlockId, CounterId, DigestId, DropReason, Expr, HashId, HeaderId, MeterId,
    RegisterId, Schema, SourceId, TableId, ValueSetId, VarId,
};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Program {
    pub variables: Vec<Variable>,
    pub headers: Vec<Header>,
    pub blocks: Vec<Block>,
    pub sources: Vec<Source>,
    pub architecture: Architecture,
    pub schema: Schema,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Variable {
    /// As the user would write it, such as `hdr.ipv4.ttl`. Empty for the compiler's own, which traces leave out.
    pub name: String,
    /// The value in a new packet; its width is the variable's.
    pub initial: Bits,
    pub role: Role,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    /// Reset in a clone, unless a field list keeps it.
    Metadata,
    /// Goes wherever the parsed headers go: their fields and validity, and the positions of stacks.
    Header,
}

/// Variables that are extracted and emitted together. A header that is used so must be whole bytes, as must its
/// variable-length field at its longest. Validity and fields are ordinary variables otherwise.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Header {
    pub name: String,
    /// One bit.
    pub valid: VarId,
    /// In wire order.
    pub fields: Vec<VarId>,
    pub varbit: Option<Varbit>,
}

/// A variable-length field. Its bytes stand at the high end of `value`, and the rest is zero.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Varbit {
    pub value: VarId,
    /// 32 bits. A length past the width of `value` means all of it.
    pub bytes: VarId,
}

/// A place in the P4 source.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Source {
    pub file: String,
    pub line: u32,
    /// The source text there, on one line.
    pub text: String,
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Block {
    pub statements: Vec<(Statement, Option<SourceId>)>,
    pub terminator: Terminator,
    /// Where the terminator comes from.
    pub source: Option<SourceId>,
}

/// An index, a length or a selector hash has at most 64 bits: see [`Expr::saturate`]. With an index out of range, a
/// statement has no effect and leaves its destination alone. Direct resources are indexed by [`Apply::slot`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Statement {
    Assign(VarId, Expr),
    /// Does nothing, but shows in traces and graphs.
    Mark(Mark),
    Apply(Apply),
    /// Sets the one bit of `found` to whether `key`, with one expression for each field, is in the set. `masks` is
    /// empty, or gives for each field the only bits that count, in key and member alike.
    InValueSet {
        set: ValueSetId,
        key: Vec<Expr>,
        masks: Vec<Bits>,
        found: VarId,
    },
    /// Appends a header to the outgoing packet if it is valid. Only in a deparser.
    Emit(HeaderId),
    Hash(Hash),
    /// Fills a variable of at most 64 bits with uniform random bits.
    Random(VarId),
    /// Adds one packet, and its length when it entered the pipeline.
    Count {
        counter: CounterId,
        index: Expr,
    },
    /// Colours are 0 green, 1 yellow and 2 red. `before` has two bits and is green for a colour-blind meter;
    /// `colour` has any width up to 64.
    Meter {
        meter: MeterId,
        index: Expr,
        before: Expr,
        colour: VarId,
    },
    ReadRegister {
        register: RegisterId,
        index: Expr,
        into: VarId,
    },
    WriteRegister {
        register: RegisterId,
        index: Expr,
        value: Expr,
    },
    /// No other worker is between a `BeginAtomic` and its `EndAtomic` meanwhile. They do not nest: the first
    /// `EndAtomic`, or the end of the stage, ends the region.
    BeginAtomic,
    EndAtomic,
    /// Sends one value for each of the digest's fields to the agent.
    Digest {
        digest: DigestId,
        values: Vec<Expr>,
    },
    /// Logs `format` with each `{}` replaced by the next value.
    Log {
        format: String,
        values: Vec<Expr>,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Mark {
    /// A parser state begins, `accept` and `reject` included.
    State(String),
    /// The parser stops with the error of this name.
    ParserError(String),
    /// The body of an action begins.
    Action(String),
}

/// Looks a key up. The front end follows it with a `Switch` on `action` to the inlined bodies, which read
/// [`ExprKind::Param`](crate::ExprKind::Param), and counts and meters direct resources itself.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Apply {
    pub table: TableId,
    /// One for each of the table's keys.
    pub key: Vec<Expr>,
    /// Picks member `selector % n` of a group. Zero for a table without an action selector.
    pub selector: Expr,
    /// One bit.
    pub hit: VarId,
    /// 32 bits: the chosen `ActionId`, or [`NO_ACTION`].
    pub action: VarId,
    /// 32 bits. In a table with direct resources, the slot of the entry that was hit; otherwise, and on a miss, zero.
    pub slot: VarId,
}

/// What a table chooses when it misses and has no default action.
pub const NO_ACTION: ActionId = ActionId(0xffff);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Hash {
    pub algorithm: Algorithm,
    /// Packed bit by bit, then padded with zeros to whole bytes.
    pub inputs: Vec<HashInput>,
    /// Whether the padding goes first, as in PSA, or last, as in v1model.
    pub pad_left: bool,
    /// 64 bits.
    pub into: VarId,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct HashInput {
    /// One bit; the input is left out when it is clear.
    pub when: Expr,
    pub data: HashData,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum HashData {
    Value(Expr),
    Varbit(Varbit),
    /// The bytes that the parser has not consumed.
    Payload,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Algorithm {
    Crc16,
    Crc32,
    CrcCcitt,
    /// A CRC or Toeplitz hash whose parameters the control plane may set.
    Custom(HashId),
    /// The Internet checksum: the complement of the ones' complement sum.
    Csum16,
    Xor16,
    Xor32,
    /// The first eight bytes, big-endian.
    Identity,
    /// BMv2's `xxh64` and `bmv2_hash`.
    Xxh64,
    /// BMv2's `hash_ex`: FNV-1a with a final mix.
    HashEx,
    /// Ignores its input, and counts the calls that each worker makes here.
    RoundRobin,
    /// Ignores its input.
    Random,
}

/// Cycles are allowed; the engine bounds how often a packet may go round.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Terminator {
    Jump(BlockId),
    Branch {
        condition: Expr,
        then: BlockId,
        otherwise: BlockId,
    },
    /// `value` has at most 64 bits. Of equal cases, the first counts.
    Switch {
        value: Expr,
        cases: Vec<(u64, BlockId)>,
        otherwise: BlockId,
    },
    /// Reads the packet at the parser's position or, if it is too short, changes nothing. Only in a parser.
    Read {
        read: Read,
        then: BlockId,
        too_short: BlockId,
    },
    /// Ends the stage.
    Return,
    /// Discards the packet at once, with no clones or other copies.
    Drop(DropReason),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Read {
    /// Fills a header, makes it valid and moves past it. `varbit_bytes` is the length of its variable-length field,
    /// cut to the longest that the field can hold, and is ignored if there is no such field.
    Extract { header: HeaderId, varbit_bytes: Expr },
    /// Fills `into` from `offset` bits ahead.
    Lookahead { offset: u32, into: VarId },
    /// Moves past so many bytes.
    Advance(Expr),
    /// Only checks that so many bytes remain.
    Require(Expr),
}

impl Program {
    pub fn width(&self, var: VarId) -> u32 {
        self.variables[var.index()].initial.width()
    }

    /// The bits of a header, without its variable-length field.
    pub fn fixed_bits(&self, header: &Header) -> u64 {
        let fixed = header.fields.iter().filter(|&&field| header.varbit.is_none_or(|varbit| varbit.value != field));
        fixed.map(|&field| u64::from(self.width(field))).sum()
    }

    /// The blocks that can follow `entry`, itself first.
    pub fn reachable(&self, entry: BlockId) -> Vec<BlockId> {
        let mut seen = vec![false; self.blocks.len()];
        seen[entry.index()] = true;
        let mut found = vec![entry];
        let mut next = 0;
        while let Some(block) = found.get(next) {
            let targets = self.blocks[block.index()].terminator.targets();
            found.extend(targets.into_iter().filter(|target| !std::mem::replace(&mut seen[target.index()], true)));
            next += 1;
        }
        found
    }
}

impl Terminator {
    pub fn targets(&self) -> Vec<BlockId> {
        match self {
            Self::Jump(target) => vec![*target],
            Self::Branch { then, otherwise, .. } | Self::Read { then, too_short: otherwise, .. } => {
                vec![*then, *otherwise]
            }
            Self::Switch { cases, otherwise, .. } => cases.iter().map(|case| case.1).chain([*otherwise]).collect(),
            Self::Return | Self::Drop(_) => Vec::new(),
        }
    }

    /// Replaces each target by what `map` makes of it.
    pub fn retarget(&mut self, mut map: impl FnMut(BlockId) -> BlockId) {
        let mut redirect = |target: &mut BlockId| *target = map(*target);
        match self {
            Self::Jump(target) => redirect(target),
            Self::Branch { then, otherwise, .. } | Self::Read { then, too_short: otherwise, .. } => {
                redirect(then);
                redirect(otherwise);
            }
            Self::Switch { cases, otherwise, .. } => {
                cases.iter_mut().for_each(|case| redirect(&mut case.1));
                redirect(otherwise);
            }
            Self::Return | Self::Drop(_) => {}
        }
    }

    /// The expression that is evaluated, if any.
    pub fn operand(&self) -> Option<&Expr> {
        match self {
            Self::Branch { condition: operand, .. } | Self::Switch { value: operand, .. } => Some(operand),
            Self::Read { read: Read::Extract { varbit_bytes: operand, .. }, .. }
            | Self::Read { read: Read::Advance(operand) | Read::Require(operand), .. } => Some(operand),
            Self::Read { read: Read::Lookahead { .. }, .. } | Self::Jump(_) | Self::Return | Self::Drop(_) => None,
        }
    }
}

impl Statement {
    /// The expressions that are evaluated. `Emit` and a hashed `Varbit` also read variables directly.
    pub fn operands(&self) -> Vec<&Expr> {
        match self {
            Self::Assign(_, operand) | Self::Count { index: operand, .. } => vec![operand],
            Self::ReadRegister { index, .. } => vec![index],
            Self::Meter { index, before: other, .. } | Self::WriteRegister { index, value: other, .. } => {
                vec![index, other]
            }
            Self::Apply(apply) => apply.key.iter().chain([&apply.selector]).collect(),
            Self::InValueSet { key: values, .. } | Self::Digest { values, .. } | Self::Log { values, .. } => {
                values.iter().collect()
            }
            Self::Hash(hash) => (hash.inputs.iter())
                .flat_map(|input| match &input.data {
                    HashData::Value(value) => vec![&input.when, value],
                    HashData::Varbit(_) | HashData::Payload => vec![&input.when],
                })
                .collect(),
            Self::Mark(_) | Self::Emit(_) | Self::Random(_) | Self::BeginAtomic | Self::EndAtomic => Vec::new(),
        }
    }

    /// The variables that may be written.
    pub fn results(&self) -> Vec<VarId> {
        match self {
            Self::Assign(var, _)
            | Self::InValueSet { found: var, .. }
            | Self::Hash(Hash { into: var, .. })
            | Self::Random(var)
            | Self::Meter { colour: var, .. }
            | Self::ReadRegister { into: var, .. } => vec![*var],
            Self::Apply(apply) => vec![apply.hit, apply.action, apply.slot],
            _ => Vec::new(),
        }
    }
}
