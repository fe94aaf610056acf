//! What the agent tells the service manager, if there is one.

use std::time::Duration;

use sd_notify::NotifyState;

use crate::store::Store;

/// How long one load may hold the store before the watchdog takes the agent for stuck.
const MAX_STORE_WAIT: Duration = Duration::from_secs(300);

fn notify(states: &[NotifyState]) {
    if let Err(error) = sd_notify::notify(states) {
        tracing::warn!(%error, "cannot notify the service manager");
    }
}

/// Call it on the servers' runtime.
pub fn ready(store: &Store) {
    notify(&[NotifyState::Ready]);
    if let Some(timeout) = sd_notify::watchdog_enabled() {
        tokio::spawn(feed_watchdog(store.clone(), timeout / 3));
    }
}

pub fn while_reloading(reload: impl FnOnce()) {
    let now = NotifyState::monotonic_usec_now().into_iter();
    notify(&now.chain([NotifyState::Reloading]).collect::<Vec<_>>());
    reload();
    notify(&[NotifyState::Ready]);
}

pub fn stopping() {
    notify(&[NotifyState::Stopping]);
}

/// Feeds it for as long as the servers' threads run and the store can be had.
async fn feed_watchdog(store: Store, period: Duration) {
    loop {
        let store = store.clone();
        let probe = tokio::task::spawn_blocking(move || store.note(""));
        let started = tokio::time::Instant::now();
        while started.elapsed() < MAX_STORE_WAIT {
            notify(&[NotifyState::Watchdog]);
            tokio::time::sleep(period).await;
            if probe.is_finished() {
                break;
            }
        }
        _ = probe.await;
    }
}
