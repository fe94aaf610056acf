//! Traffic in the background of a test.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use millrace_tests::Wire;

/// Runs `background` until `work` is over, however that ends.
pub fn beside(background: impl FnOnce(&AtomicBool) + Send, work: impl FnOnce()) {
    struct Stop<'a>(&'a AtomicBool);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Ordering::Relaxed);
        }
    }
    let stop = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| background(&stop));
        let _stop = Stop(&stop);
        work();
    });
}

/// Runs `work` while bursts of frames are sent, whether or not anything takes them.
pub fn beside_load(wire: &Wire, mut next_frame: impl FnMut() -> Vec<u8> + Send, work: impl FnOnce()) {
    let load = |stop: &AtomicBool| {
        while !stop.load(Ordering::Relaxed) {
            for _ in 0..16 {
                wire.try_send(&next_frame());
            }
            std::thread::sleep(Duration::from_millis(2));
        }
    };
    beside(load, work);
}
