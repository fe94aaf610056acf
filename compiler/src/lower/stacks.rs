//! Header stacks, union stacks, and indices that are known only at run time.

use millrace_ir::{BlockId, Expr, HeaderId, Role, Terminator, VarId};

use super::{Code, Comparison, Int, number};

/// Selects in one expression before the chain is broken by a temporary.
const LONGEST_CHAIN: usize = 32;

#[derive(Clone, Debug)]
pub struct Stack {
    /// For each element its header, or the members of its union.
    pub elements: Vec<Vec<HeaderId>>,
    /// 32 bits: `nextIndex`.
    pub next: VarId,
}

impl Code {
    pub fn declare_stack(&mut self, elements: Vec<Vec<HeaderId>>) -> Stack {
        let next = self.variable("", 32);
        self.variables[next.index()].role = Role::Header;
        Stack { elements, next }
    }

    /// Moves the elements up by `count`, and leaves the first `count` invalid.
    pub fn push_front(&mut self, stack: &Stack, count: usize) {
        let size = stack.elements.len();
        let count = count.min(size);
        for to in (0..size).rev().filter(|_| count > 0) {
            self.replace_element(stack, to, to.checked_sub(count));
        }
        let next = self.read(stack.next);
        let fits = next.clone().less(Expr::constant(32, (size - count) as u64));
        let raised = next + Expr::constant(32, count as u64);
        self.assign(stack.next, Expr::select(fits, raised, Expr::constant(32, size as u64)));
    }

    /// Moves the elements down by `count`, and leaves the last `count` invalid.
    pub fn pop_front(&mut self, stack: &Stack, count: usize) {
        let size = stack.elements.len();
        let count = count.min(size);
        for to in (0..size).filter(|_| count > 0) {
            self.replace_element(stack, to, Some(to + count).filter(|&from| from < size));
        }
        let next = self.read(stack.next);
        let count = Expr::constant(32, count as u64);
        self.assign(stack.next, Expr::select(next.clone().less(count.clone()), Expr::zero(32), next - count));
    }

    /// The numbers of places that `count` may shift a stack by, each with its condition.
    pub fn shift_counts(&mut self, count: &Int, stack: &Stack) -> Result<Vec<(Expr, usize)>, String> {
        let size = stack.elements.len();
        let count = count.pinned(self)?;
        let most = Int::from(size as i64);
        let capped = Int::select(count.compare(Comparison::Greater, &most)?, most, count).index()?;
        Ok(self.positions(capped, size + 1))
    }

    fn replace_element(&mut self, stack: &Stack, to: usize, from: Option<usize>) {
        for (member, &header) in stack.elements[to].iter().enumerate() {
            match from {
                Some(from) => self.move_header(header, stack.elements[from][member]),
                None => self.mark_invalid(header),
            }
        }
    }

    /// Assigns a stack of the same type.
    pub fn copy_stack(&mut self, to: &Stack, from: &Stack) {
        for (&to, &from) in to.elements.iter().flatten().zip(from.elements.iter().flatten()) {
            self.copy_header(to, from);
        }
        self.copy(to.next, from.next);
    }

    /// `lastIndex`, which is all ones while the stack is empty.
    pub fn last_index(&self, stack: &Stack) -> Expr {
        self.read(stack.next) - Expr::constant(32, 1)
    }

    /// Ends the block with a jump to one of `size` new blocks, picked by an unsigned index.
    pub fn switch_on_index(&mut self, index: Expr, size: usize, out_of_range: BlockId) -> Vec<BlockId> {
        let blocks: Vec<_> = (0..size).map(|_| self.block()).collect();
        let cases = (0..).zip(blocks.iter().copied()).collect();
        self.terminate(Terminator::Switch { value: number(index), cases, otherwise: out_of_range });
        blocks
    }

    /// The positions below `size` that an unsigned index may stand for, each with its condition. Later assignments
    /// do not change the conditions.
    pub fn positions(&mut self, index: Expr, size: usize) -> Vec<(Expr, usize)> {
        let index = self.temporary(index);
        self.work += size as u64;
        let candidates = (0..size).map(|position| (index.clone().equals_u64(position as u64), position));
        candidates.filter(|(condition, _)| condition.as_const().is_none_or(|known| !known.is_zero())).collect()
    }

    /// The value whose condition holds, or zero if none does.
    pub fn choose(&mut self, width: u32, choices: Vec<(Expr, Expr)>) -> Expr {
        let mut chosen = Expr::zero(width);
        for (count, (condition, value)) in (1..).zip(choices.into_iter().rev()) {
            chosen = Expr::select(condition, value.resize(width), chosen);
            if count % LONGEST_CHAIN == 0 {
                chosen = self.temporary(chosen);
            }
        }
        chosen
    }
}
