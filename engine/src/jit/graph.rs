//! The JIT's own form of a program: blocks of instructions on unsigned words of at most 64 bits.
//!
//! A value lives within its block, and is named by the place of its instruction there. Variables carry words from
//! block to block.

use millrace_ir::TableId;
use smallvec::SmallVec;

use super::helpers::Helper;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Val(pub u32);

impl Val {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// Indexes `Graph::vars`.
pub(super) type Var = usize;
/// Indexes `Graph::blocks`.
pub(super) type Label = usize;

/// A value as a string of `bits` bits, which it fits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Part {
    pub value: Val,
    pub bits: u32,
}

pub(super) fn total_bits(parts: &[Part]) -> u32 {
    parts.iter().map(|part| part.bits).sum()
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Inst {
    pub op: Op,
    pub args: SmallVec<[Val; 4]>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Op {
    Const(u64),
    Get {
        var: Var,
        bits: u32,
    },
    Set(Var),
    Binary(Binary),
    /// The second argument if the first is not zero, else the third.
    Select,
    Slice {
        low: u32,
        bits: u32,
    },
    /// Joins arguments of these widths, the first highest.
    Concat(SmallVec<[u8; 16]>),
    /// A number that folds to the ones' complement sum of parts of these widths. `specialise` replaces it.
    Sum(SmallVec<[u8; 16]>),
    /// Folds a sum of words to their 16-bit ones' complement sum.
    FoldSum,
    /// Bits of the packet, counted from its start plus the argument's bytes, if there is one. They span at most 8 bytes.
    Field {
        bit: u32,
        bits: u32,
    },
    Base(Base),
    Now,
    Load(Access),
    /// A word at this offset, in memory that does not change while the address can be had, such as a record. The load
    /// may be put off until its use.
    LoadConstant(i32),
    /// Takes an address and a value.
    Store(Access),
    /// Takes the words of a key, and gives a record or 0.
    Lookup(TableId),
    /// As `Lookup`, but if the table is being scouted, only notes the key and gives 0.
    Scout(TableId),
    /// Counts a hit or a miss of a table.
    Tally {
        table: TableId,
        hit: bool,
    },
    Call(Helper),
    /// Moves the start of the packet, and nothing else.
    SetData,
    /// Keeps a word for the next `Spawn`, for the `Restore` of the same slot.
    Save(Slot),
    Restore(Slot),
    /// Takes an offset in the deparser's buffer, then parts of these widths. `specialise` replaces it.
    Emit(SmallVec<[u8; 16]>),
    /// Takes an offset, and reads that byte of the deparser's buffer. `specialise` replaces it.
    Emitted,
    /// Takes the bytes emitted and the bytes parsed, and puts the former in the latter's place. `specialise` replaces it.
    Commit,
}

/// A word of the state that a copy takes to an entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Slot {
    pub entry: u32,
    pub word: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Base {
    Context,
    /// The current `Packet`.
    Packet,
    /// Its first byte.
    Data,
    /// This worker's `Frame`. Nothing but the pass under way can see a store there.
    Frame,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Access {
    pub offset: i32,
    /// 1, 2, 4 or 8.
    pub bytes: u32,
    pub big_endian: bool,
}

impl Access {
    pub fn native(offset: usize, bytes: u32) -> Self {
        Self { offset: offset as i32, bytes, big_endian: false }
    }
}

/// Shifts are by less than 64 and divisors are not zero. Comparisons are unsigned, and give 0 or 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    Rem,
    And,
    Or,
    Xor,
    Shl,
    Shr,
    ShrSigned,
    Eq,
    Ne,
    Less,
    AtLeast,
}

impl Op {
    /// Whether the result depends on the arguments alone, as long as the packet is not committed.
    pub fn is_pure(&self) -> bool {
        use Op::*;
        matches!(
            self,
            Const(_) | Binary(_) | Select | Slice { .. } | Concat(_) | FoldSum | LoadConstant(_) | Field { .. } | Now
        ) || matches!(self, Base(base) if *base != self::Base::Data)
    }

    /// Whether it must run even if nothing uses its result. For `Set` and `Save` that depends on who reads them.
    pub fn has_effect(&self) -> bool {
        matches!(
            self,
            Self::Store(_)
                | Self::Call(_)
                | Self::Scout(_)
                | Self::Tally { .. }
                | Self::SetData
                | Self::Emit(_)
                | Self::Commit
        )
    }
}

#[derive(Clone, Debug, Default)]
pub(super) enum Exit {
    Jump(Label),
    Branch {
        condition: Val,
        then: Label,
        otherwise: Label,
    },
    /// No two cases are equal.
    Switch {
        value: Val,
        cases: Vec<(u64, Label)>,
        otherwise: Label,
    },
    /// Ends the pass.
    #[default]
    Next,
}

impl Exit {
    pub fn operand(&mut self) -> Option<&mut Val> {
        match self {
            Self::Branch { condition: value, .. } | Self::Switch { value, .. } => Some(value),
            Self::Jump(_) | Self::Next => None,
        }
    }

    pub fn targets(&self) -> impl DoubleEndedIterator<Item = Label> {
        let (first, cases, last) = match self {
            Self::Jump(target) => (Some(*target), &[][..], None),
            Self::Branch { then, otherwise, .. } => (Some(*then), &[][..], Some(*otherwise)),
            Self::Switch { cases, otherwise, .. } => (None, &cases[..], Some(*otherwise)),
            Self::Next => (None, &[][..], None),
        };
        first.into_iter().chain(cases.iter().map(|case| case.1)).chain(last)
    }

    pub fn retarget(&mut self, mut map: impl FnMut(Label) -> Label) {
        match self {
            Self::Jump(target) => *target = map(*target),
            Self::Branch { then, otherwise, .. } => (*then, *otherwise) = (map(*then), map(*otherwise)),
            Self::Switch { cases, otherwise, .. } => {
                cases.iter_mut().for_each(|case| case.1 = map(case.1));
                *otherwise = map(*otherwise);
            }
            Self::Next => {}
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Block {
    pub insts: Vec<Inst>,
    pub exit: Exit,
    /// Seldom run, and so kept out of the way.
    pub cold: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct VarInfo {
    pub bits: u32,
    /// Says which headers a packet has or where they are. Blocks are specialised for the values of these.
    pub is_layout: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Graph {
    pub vars: Vec<VarInfo>,
    pub blocks: Vec<Block>,
    /// One for each entry of the flow, and then one for received packets while no port is shaped. Each sets every
    /// variable that is read after it.
    pub roots: Vec<Label>,
}

impl Graph {
    /// The blocks that `roots` lead to, each before its successors unless they close a loop.
    pub fn order(&self, roots: &[Label]) -> Vec<Label> {
        let mut seen = vec![false; self.blocks.len()];
        let mut finished = Vec::new();
        let mut pending: Vec<_> = roots.iter().map(|&root| (root, false)).collect();
        while let Some((label, expanded)) = pending.pop() {
            if expanded {
                finished.push(label);
            } else if !std::mem::replace(&mut seen[label], true) {
                pending.push((label, true));
                pending.extend(self.blocks[label].exit.targets().filter(|&next| !seen[next]).map(|next| (next, false)));
            }
        }
        finished.reverse();
        finished
    }

    pub fn size(&self) -> usize {
        self.blocks.iter().map(|block| block.insts.len()).sum()
    }
}
