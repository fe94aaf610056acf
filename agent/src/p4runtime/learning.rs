//! Batching and de-duplication of one digest extern's messages. The caller supplies the clock.

use std::collections::{BTreeMap, HashSet};
use std::hash::Hash;
use std::time::{Duration, Instant};

use super::limits::MAX_DIGEST_CACHE;

#[derive(Clone, Copy)]
pub struct Timing {
    pub max_timeout: Duration,
    pub max_list_size: usize,
    pub ack_timeout: Duration,
}

pub struct Learner<D> {
    pub timing: Timing,
    /// All that is in `buffer` or `unacknowledged`. Packets choose these values, so the hash is a keyed one.
    known: HashSet<D>,
    buffer: Vec<D>,
    buffered_since: Option<Instant>,
    /// By list id, which is also by age.
    unacknowledged: BTreeMap<u64, (Instant, Vec<D>)>,
}

impl<D: Clone + Eq + Hash> Learner<D> {
    pub fn new(timing: Timing) -> Self {
        Self {
            timing,
            known: HashSet::new(),
            buffer: Vec::new(),
            buffered_since: None,
            unacknowledged: BTreeMap::new(),
        }
    }

    pub fn learn(&mut self, digest: D, now: Instant) {
        self.expire(now);
        if self.known.insert(digest.clone()) {
            self.buffer.push(digest);
            self.buffered_since.get_or_insert(now);
        }
    }

    /// When the buffer is to be sent, unless it fills first.
    pub fn deadline(&self) -> Option<Instant> {
        self.buffered_since?.checked_add(self.timing.max_timeout)
    }

    /// Empties the buffer if it is full or old enough.
    pub fn take_list(&mut self, now: Instant) -> Option<Vec<D>> {
        let full = self.buffer.len() >= self.timing.max_list_size;
        (full || self.deadline().is_some_and(|deadline| deadline <= now)).then(|| {
            self.buffered_since = None;
            std::mem::take(&mut self.buffer)
        })
    }

    /// Holds back repeats of a list until it is acknowledged or too old.
    pub fn await_ack(&mut self, list_id: u64, list: Vec<D>, now: Instant) {
        self.unacknowledged.insert(list_id, (now, list));
        self.expire(now);
    }

    pub fn acknowledge(&mut self, list_id: u64) {
        if let Some((_, list)) = self.unacknowledged.remove(&list_id) {
            list.iter().for_each(|digest| _ = self.known.remove(digest));
        }
    }

    /// Lets everything be sent again.
    pub fn forget_sent(&mut self) {
        self.unacknowledged.clear();
        self.known = self.buffer.iter().cloned().collect();
    }

    fn expire(&mut self, now: Instant) {
        while let Some((&list_id, &(sent, _))) = self.unacknowledged.first_key_value()
            && (now - sent >= self.timing.ack_timeout || self.known.len() > MAX_DIGEST_CACHE)
        {
            self.acknowledge(list_id);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    fn learner(max_timeout: u32, max_list_size: usize, ack_timeout: u32) -> (Learner<usize>, Instant) {
        let timing = Timing { max_timeout: SECOND * max_timeout, max_list_size, ack_timeout: SECOND * ack_timeout };
        (Learner::new(timing), Instant::now())
    }

    /// Learns one digest, and sends whatever is due as list `list_id`.
    fn step(learner: &mut Learner<usize>, digest: usize, list_id: u64, now: Instant) -> Option<Vec<usize>> {
        learner.learn(digest, now);
        learner.take_list(now).inspect(|list| learner.await_ack(list_id, list.clone(), now))
    }

    #[test]
    fn a_list_goes_when_it_has_enough_distinct_digests() {
        let (mut learner, now) = learner(10, 2, 10);
        assert_eq!(step(&mut learner, 7, 1, now), None);
        assert_eq!(step(&mut learner, 7, 1, now), None);
        assert_eq!(step(&mut learner, 8, 1, now), Some(vec![7, 8]));
    }

    #[test]
    fn a_list_goes_when_its_first_digest_is_old_enough() {
        let (mut learner, now) = learner(2, 100, 10);
        assert_eq!(step(&mut learner, 7, 1, now), None);
        assert_eq!(step(&mut learner, 8, 1, now + SECOND), None);
        assert_eq!(learner.deadline(), Some(now + 2 * SECOND));
        assert_eq!(learner.take_list(now + 2 * SECOND), Some(vec![7, 8]));
        assert_eq!(learner.deadline(), None);
    }

    #[test]
    fn repeats_wait_for_the_ack_or_its_timeout() {
        let (mut learner, now) = learner(0, 100, 5);
        assert_eq!(step(&mut learner, 7, 1, now), Some(vec![7]));
        learner.acknowledge(99);
        assert_eq!(step(&mut learner, 7, 2, now), None);
        learner.acknowledge(1);
        assert_eq!(step(&mut learner, 7, 2, now), Some(vec![7]));
        assert_eq!(step(&mut learner, 7, 3, now + 4 * SECOND), None);
        assert_eq!(step(&mut learner, 7, 3, now + 5 * SECOND), Some(vec![7]));
    }

    #[test]
    fn without_an_ack_timeout_nothing_is_cached() {
        let (mut learner, now) = learner(0, 1, 0);
        assert_eq!(step(&mut learner, 7, 1, now), Some(vec![7]));
        assert_eq!(step(&mut learner, 7, 2, now), Some(vec![7]));
    }

    #[test]
    fn a_controller_that_never_acks_cannot_grow_the_cache() {
        let (mut learner, now) = learner(10, 64, 1000);
        (0..MAX_DIGEST_CACHE + 3 * 64).for_each(|n| _ = step(&mut learner, n, n as u64, now));
        assert_eq!(learner.known.len(), MAX_DIGEST_CACHE);
    }
}
