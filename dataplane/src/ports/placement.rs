//! Which worker serves a queue, and how many of that worker's frames the queue may keep for receiving.
//!
//! Frames on a fill ring cannot be taken back, so a queue's quota is fixed when it is bound, and has to leave
//! enough for the queues that may follow.

/// Less than this would not hold a few jumbo frames.
pub const MIN_QUOTA: u32 = 32;
/// Each quota is worked out as if this many more queues were to come than are known of.
const UNFORESEEN_QUEUES: u32 = 6;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Place {
    pub worker: usize,
    pub quota: u32,
}

struct Load {
    queues: u32,
    /// The frames that are in no quota, less a quarter of the pool, which is kept for packets on their way out.
    spare: u32,
}

pub struct Placement {
    loads: Vec<Load>,
    ring_size: u32,
}

impl Placement {
    pub fn new(frames_of_workers: impl Iterator<Item = u32>, ring_size: u32) -> Self {
        Self { loads: frames_of_workers.map(|frames| Load { queues: 0, spare: frames / 4 * 3 }).collect(), ring_size }
    }

    /// The worker with the fewest queues.
    pub fn least_loaded(&self) -> usize {
        (0..self.loads.len()).min_by_key(|&worker| self.loads[worker].queues).unwrap_or(0)
    }

    /// Places the queues of a port on the workers in turn, with `ports_to_come` like it in mind. `None`, with
    /// nothing taken, if the frames do not suffice.
    pub fn place(&mut self, queues: u32, ports_to_come: u32) -> Option<Vec<Place>> {
        let (first, workers) = (self.least_loaded(), self.loads.len());
        let expected = queues.div_ceil(workers as u32) * (1 + ports_to_come);
        let share = |load: &Load| load.spare / (load.queues + expected + UNFORESEEN_QUEUES);
        let quotas: Vec<u32> = self.loads.iter().map(|load| share(load).clamp(MIN_QUOTA, self.ring_size)).collect();
        let mut places = Vec::new();
        for worker in (first..).take(queues as usize).map(|turn| turn % workers) {
            let (load, quota) = (&mut self.loads[worker], quotas[worker]);
            if load.spare < quota {
                places.into_iter().for_each(|place| self.vacate(place));
                return None;
            }
            load.spare -= quota;
            load.queues += 1;
            places.push(Place { worker, quota });
        }
        Some(places)
    }

    pub fn vacate(&mut self, place: Place) {
        self.loads[place.worker].spare += place.quota;
        self.loads[place.worker].queues -= 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn queues_and_single_queue_ports_spread_over_the_workers() {
        let mut placement = Placement::new([8192; 3].into_iter(), 2048);
        let mut workers = |queues| Vec::from_iter(placement.place(queues, 0).unwrap().iter().map(|place| place.worker));
        assert_eq!([workers(1), workers(1), workers(4)], [vec![0], vec![1], vec![2, 0, 1, 2]]);
    }

    #[test]
    fn the_default_pool_takes_many_unforeseen_ports_and_a_refusal_takes_nothing() {
        let mut placement = Placement::new([16384].into_iter(), 2048);
        assert_eq!(placement.place(1000, 0), None);
        let places: Vec<Place> = std::iter::from_fn(|| placement.place(1, 0)).flatten().collect();
        assert!(places.len() >= 80 && places[1].quota >= 1024, "{places:?}");
        assert!(places.iter().map(|place| place.quota).sum::<u32>() <= 12288);
        places.iter().for_each(|&place| placement.vacate(place));
        assert_eq!(placement.place(1, 0).unwrap()[0], places[0]);
    }
}
