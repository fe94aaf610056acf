//! Log lines for the drops that usually mean a mistake in the setup. Workers cannot log, so they leave a trace.

use std::time::{Duration, Instant};

use millrace_ir::DropReason;

use super::{Control, lock};

const REASONS: [DropReason; 2] = [DropReason::Mtu, DropReason::NoPort];
/// The least time between two hints about one reason.
const PAUSE: Duration = Duration::from_secs(60);

/// One for each of `REASONS`.
#[derive(Default)]
pub struct Hints([Given; REASONS.len()]);

#[derive(Default)]
struct Given {
    time: Option<Instant>,
    /// Each worker's count of the reason at that time.
    counts: Vec<u64>,
}

impl Hints {
    pub fn give(&mut self, control: &Control) {
        for (reason, given) in REASONS.into_iter().zip(&mut self.0) {
            if given.time.is_some_and(|time| time.elapsed() < PAUSE) {
                continue;
            }
            let mut latest = None;
            given.counts.resize(control.team.workers.len(), 0);
            for (count, counters) in given.counts.iter_mut().zip(control.team.counters()) {
                let now = counters.dropped(reason).get();
                if std::mem::replace(count, now) != now {
                    latest = Some(counters.latest_drops[reason as usize].get());
                }
            }
            if let Some((port, len)) = latest {
                tracing::warn!("{}", hint(control, reason, port, len));
                given.time = Some(Instant::now());
            }
        }
    }
}

fn hint(control: &Control, reason: DropReason, port: u32, len: u32) -> String {
    let status = lock(&control.ports).status().into_iter().find(|status| status.config.number == port);
    match status {
        Some(status) if reason == DropReason::Mtu => format!(
            "dropped a frame of {len} bytes, too long for port {port}, whose MTU is {}: raise the MTU at both ends of \
             the link (`ip link set {} mtu {}`), or lower the senders' by the headers that the program adds",
            status.mtu,
            status.config.interface,
            len.saturating_sub(14),
        ),
        _ => {
            let unset = if port == 0 { " (where a packet goes if the program chooses no port)" } else { "" };
            let may_be_cpu = port != 0 && control.config.cpu_port.is_none();
            let cpu =
                if may_be_cpu { format!(", or give `--cpu-port {port}` if it is the CPU port") } else { String::new() };
            format!("dropped a packet for port {port}{unset}, which does not exist: add the port{cpu}")
        }
    }
}
