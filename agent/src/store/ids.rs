//! A set of numbers that finds its lowest gap quickly, which is how BMv2 hands out handles.

use std::collections::BTreeMap;

#[derive(Debug, Default)]
pub(super) struct Ids {
    /// The first and last number of each run. Runs never touch.
    runs: BTreeMap<u32, u32>,
    len: u32,
}

impl Ids {
    pub fn len(&self) -> u32 {
        self.len
    }

    /// The lowest number from 1 that is not in the set.
    pub fn lowest_free(&self) -> u32 {
        self.runs.range(..=1).next_back().map_or(1, |(_, last)| last.saturating_add(1))
    }

    /// `id` must not be in the set.
    pub fn insert(&mut self, id: u32) {
        let last = id.checked_add(1).and_then(|next| self.runs.remove(&next)).unwrap_or(id);
        match self.runs.range_mut(..id).next_back() {
            Some((_, end)) if *end + 1 == id => *end = last,
            _ => _ = self.runs.insert(id, last),
        }
        self.len += 1;
    }

    /// `id` must be in the set.
    pub fn remove(&mut self, id: u32) {
        let Some((&first, &last)) = self.runs.range(..=id).next_back() else { return };
        if first == id {
            self.runs.remove(&first);
        } else {
            self.runs.insert(first, id - 1);
        }
        if id < last {
            self.runs.insert(id + 1, last);
        }
        self.len -= 1;
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn agrees_with_a_plain_set() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut ids, mut model) = (Ids::default(), BTreeSet::new());
        for _ in 0..5000 {
            let id = random.u32(0..12).wrapping_sub(3);
            if model.insert(id) {
                ids.insert(id);
            } else {
                model.remove(&id);
                ids.remove(id);
            }
            assert_eq!(ids.len() as usize, model.len());
            assert_eq!(Some(ids.lowest_free()), (1..).find(|id| !model.contains(id)));
        }
    }
}
