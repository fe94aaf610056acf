//! Compiled code never allocates, whatever the program does.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use fastrand::Rng;
use millrace_engine::{Fate, HEADROOM, Options, Packet, Sink, TAILROOM};
use millrace_ir::control::{Op, Queues};

use crate::generate;
use crate::support::Rig;

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: this passes every call on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(memory, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[derive(Default)]
struct Copies(usize);

impl Sink for Copies {
    fn finished(&mut self, _: &[Packet<'_>]) {}

    fn copy(&mut self, _: Fate, _: &[u8]) {
        self.0 += 1;
    }

    fn notice(&mut self, _: &[u64]) {}
}

#[test]
fn a_worker_allocates_nothing() {
    let mut copies = Copies::default();
    for seed in 500..520 {
        let (mut rng, program) = (Rng::with_seed(seed), generate::program(seed, 2));
        let mut rig = Rig::with_options(program.clone(), Options::default());
        rig.write(generate::rules(&mut rng, &program.schema));
        rig.write([Op::QueueRate { queues: Queues { port: Some(1), priority: None }, packets_per_second: 1000 }]);
        let mut buffers: Vec<_> =
            (0..100).map(|_| [&[0; HEADROOM][..], &generate::packet(&mut rng), &[0; TAILROOM]].concat()).collect();
        let room = |buffer: &[u8]| buffer.len() - HEADROOM - TAILROOM;
        let mut packets: Vec<_> = buffers
            .iter_mut()
            .map(|buffer| (room(buffer), buffer))
            .map(|(len, buffer)| Packet::new(buffer, HEADROOM, len, 0))
            .collect();

        let before = ALLOCATIONS.get();
        rig.workers[0].process(&mut packets, 0, &mut copies);
        rig.workers[0].drain(1_000_000_000, &mut copies);
        assert_eq!(ALLOCATIONS.get(), before, "seed {seed}");
    }
    assert!(copies.0 > 100, "the programs made too few copies to prove much");
}
