//! Register arrays, shared by all workers.

use std::io;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use millrace_ir::Bits;

use super::Lanes;

/// A cell is its limbs, each XORed with the initial value's, so that untouched memory is a fresh register. Whoever
/// reads or writes a cell of several limbs holds the switch's lock.
pub(crate) struct Registers {
    pub memory: Lanes,
    pub cells: u32,
    pub initial: Bits,
}

impl Registers {
    pub fn new(cells: u32, initial: Bits) -> io::Result<Self> {
        Ok(Self { memory: Lanes::new(1, cells as usize * initial.limbs().len() * 8)?, cells, initial })
    }

    pub fn needs_lock(&self) -> bool {
        self.initial.limbs().len() > 1
    }

    fn cell(&self, cell: u32) -> impl Iterator<Item = (&AtomicU64, &u64)> {
        let initial = self.initial.limbs();
        self.memory.words(0)[cell as usize * initial.len()..].iter().zip(initial)
    }

    pub fn read(&self, cell: u32, limbs: &mut [u64]) {
        self.cell(cell).zip(limbs).for_each(|((word, initial), limb)| *limb = word.load(Relaxed) ^ initial);
    }

    pub fn get(&self, cell: u32) -> Bits {
        let mut limbs = self.initial.limbs().to_vec();
        self.read(cell, &mut limbs);
        Bits::from_limbs(self.initial.width(), &limbs)
    }

    pub fn write(&self, cell: u32, limbs: &[u64]) {
        for ((word, initial), limb) in self.cell(cell).zip(limbs) {
            // Resetting a large array should not commit its memory.
            if word.load(Relaxed) != limb ^ initial {
                word.store(limb ^ initial, Relaxed);
            }
        }
    }
}
