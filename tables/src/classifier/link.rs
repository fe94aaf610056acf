//! The layout of the tree. Offsets count words from the start of the arena, whose first word links to the root.

/// The most rules in a short leaf, which has room for exactly that many.
pub const SHORT_LEAF: usize = 8;
/// The words of a node: the writer's count of updates, the link to the rest, then the links to the children.
pub const BUDGET: usize = 0;
pub const REST: usize = 1;
pub const CHILDREN: usize = 2;
/// A link can name no later word of a key.
pub const MAX_WORDS: usize = 1 << 14;

/// Adjacent bits in one word of a key, which choose a node's child.
#[derive(Clone, Copy, Debug)]
pub struct Window {
    pub word: usize,
    pub shift: u32,
    pub bits: u32,
}

impl Window {
    #[inline(always)]
    pub fn extract(self, word: u64) -> usize {
        ((word >> self.shift) & ((1 << self.bits) - 1)) as usize
    }

    pub fn mask(self) -> u64 {
        ((1 << self.bits) - 1) << self.shift
    }
}

/// Points to nothing (0), to a node, or to a leaf: a list of [`Id`]s, the highest rank first.
///
/// From the low end: the window's shift (6 bits), room for a key's index in a batch (6), the window's width or a
/// short leaf's length (4), the window's word (14), the kind (2) and the offset (32). A long leaf's length is in the
/// word at its offset, and its list follows.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(transparent)]
pub struct Link(pub u64);

impl Link {
    pub const NONE: Self = Self(0);
    pub const LEAF: u64 = 1 << 30;
    pub const NODE: u64 = 1 << 31;

    pub fn node(offset: usize, Window { word, shift, bits }: Window) -> Self {
        Self((offset as u64) << 32 | Self::NODE | (word as u64) << 16 | u64::from(bits << 12 | shift))
    }

    pub fn leaf(offset: usize, len: usize) -> Self {
        Self((offset as u64) << 32 | Self::LEAF | if len <= SHORT_LEAF { (len as u64) << 12 } else { 0 })
    }

    #[inline(always)]
    pub fn is_node(self) -> bool {
        self.0 & Self::NODE != 0
    }

    #[inline(always)]
    pub fn is_leaf(self) -> bool {
        self.0 & Self::LEAF != 0
    }

    #[inline(always)]
    pub fn offset(self) -> usize {
        (self.0 >> 32) as usize
    }

    #[inline(always)]
    pub fn window(self) -> Window {
        Window { word: (self.0 >> 16) as usize % MAX_WORDS, shift: self.0 as u32 & 63, bits: self.short_len() as u32 }
    }

    /// The length of a short leaf, or 0 for a long one.
    #[inline(always)]
    pub fn short_len(self) -> usize {
        (self.0 >> 12) as usize & 15
    }

    #[inline(always)]
    pub fn key(self) -> usize {
        (self.0 >> 6) as usize & 63
    }

    #[inline(always)]
    pub fn with_key(self, key: usize) -> Self {
        Self(self.0 | (key as u64) << 6)
    }
}

/// A record's offset in bytes. Records start on cache lines, which leaves the low bits for a key's index in a batch.
pub type Id = u32;
