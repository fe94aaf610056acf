//! Noticing a stuck worker. Under systemd, the watchdog is fed only while every worker goes round its loop.

use std::time::Duration;

use sd_notify::NotifyState;

use crate::worker::Team;

const LONGEST_PERIOD: Duration = Duration::from_secs(1);
/// Time is counted in checks, so that a process that was frozen as a whole does not blame its workers.
const CHECKS_BEFORE_WARNING: u32 = 5;
/// Without systemd's watchdog the dataplane ends itself, and whatever started it starts it again.
const CHECKS_BEFORE_ABORT: u32 = 30;

pub fn run(team: &Team) {
    let deadline = sd_notify::watchdog_enabled();
    let period = deadline.map_or(LONGEST_PERIOD, |deadline| LONGEST_PERIOD.min(deadline / 4));
    let mut stalls = vec![0; team.workers.len()];
    loop {
        let rounds: Vec<u64> = team.workers.iter().map(|worker| worker.counters.rounds.get()).collect();
        // A worker that is only asleep wakes, and goes round once.
        team.workers.iter().for_each(|worker| worker.bell.ring());
        std::thread::sleep(period);
        for ((worker, before), stall) in team.workers.iter().zip(rounds).zip(&mut stalls) {
            *stall = if worker.counters.rounds.get() == before { *stall + 1 } else { 0 };
            if *stall == CHECKS_BEFORE_WARNING {
                tracing::error!("the worker on core {} is stuck, or something else holds that core", worker.core);
            }
        }
        match stalls.iter().max() {
            Some(0) if deadline.is_some() => drop(sd_notify::notify(&[NotifyState::Watchdog])),
            Some(&CHECKS_BEFORE_ABORT) if deadline.is_none() => std::process::abort(),
            _ => {}
        }
    }
}
