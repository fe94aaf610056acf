//! Two snapshots as lines of text, which fit in 80 columns unless a name is long.

use millrace_agent::metrics::{Program, Snapshot, Table};
use millrace_ir::DropReason;
use millrace_ir::control::QueueState;
use millrace_protocol::{PortStatistics, Statistics};
use ratatui::style::{Style, Stylize};
use ratatui::text::Line;

use super::layout::{Row, section, short};

/// Two readings of the dataplane, and the time between them by its own clock.
struct Interval<'a> {
    before: &'a Statistics,
    now: &'a Statistics,
    seconds: f64,
}

pub fn lines(before: &Snapshot, now: &Snapshot) -> Vec<Line<'static>> {
    let Some(dataplane) = &now.dataplane else { return vec![Line::from("the dataplane is down").red().bold()] };
    // After a restart, the earlier counts are those of another process.
    let earlier =
        before.dataplane.as_ref().filter(|earlier| earlier.uptime_ns <= dataplane.uptime_ns).unwrap_or(dataplane);
    let interval =
        Interval { before: earlier, now: dataplane, seconds: (dataplane.uptime_ns - earlier.uptime_ns) as f64 / 1e9 };

    let mut lines = interval.summary(now);
    lines.extend(section("<PORT <INTERFACE <LINK <MODE RX_PPS RX_BPS TX_PPS TX_BPS RX TX", interval.ports()));
    lines.extend(section("<DROPS PPS TOTAL <WHY", interval.drops()));
    lines.extend(section("<WORKER CORE <LOAD PPS BATCH FREE_FRAMES", interval.workers()));
    lines.extend(section(
        "<QUEUE PRIORITY PACKETS DEPTH",
        now.engine.iter().flat_map(|engine| &engine.queues).map(queue).collect(),
    ));
    let tables = now.program.as_ref().map(|program| interval.tables(before.program.as_ref(), program));
    lines.extend(section("<TABLE ENTRIES SIZE HITS/S MISSES/S HITS MISSES", tables.unwrap_or_default()));
    lines
}

impl Interval<'_> {
    fn per_second(&self, before: u64, now: u64) -> f64 {
        if self.seconds > 0.0 { now.saturating_sub(before) as f64 / self.seconds } else { 0.0 }
    }

    fn rate(&self, before: u64, now: u64) -> String {
        short(self.per_second(before, now))
    }

    fn summary(&self, snapshot: &Snapshot) -> Vec<Line<'static>> {
        let program = match &snapshot.program {
            Some(program) => format!("{} program {}", program.architecture, program.checksum),
            None => "no program".to_owned(),
        };
        let (up, state) = (self.now.uptime_ns / 1_000_000_000, if snapshot.is_ready { "" } else { ", being filled" });
        let total = |read: fn(&Statistics) -> u64| {
            format!("{}/s ({})", self.rate(read(self.before), read(self.now)), short(read(self.now) as f64))
        };
        let (received, sent, dropped) =
            (total(|all| all.received), total(|all| all.sent), total(|all| all.drops.iter().sum()));
        vec![
            Line::from(format!("millrace: up {}:{:02}:{:02}, {program}{state}", up / 3600, up / 60 % 60, up % 60))
                .bold(),
            Line::from(format!("packets: received {received}, sent {sent}, dropped {dropped}")),
        ]
    }

    /// Each port before and now.
    fn port_pairs(&self) -> impl Iterator<Item = (&PortStatistics, &PortStatistics)> {
        let earlier = |number| self.before.ports.iter().find(|port| port.status.config.number == number);
        self.now.ports.iter().map(move |now| (earlier(now.status.config.number).unwrap_or(now), now))
    }

    fn ports(&self) -> Vec<Row> {
        let row = |(before, now): (&PortStatistics, &PortStatistics)| {
            let status = &now.status;
            let mode = status.attachment.as_ref().map_or("detached".into(), ToString::to_string);
            let link = if status.up { "up" } else { "down" };
            let mut cells = vec![status.config.number.to_string(), status.config.interface.clone(), link.into(), mode];
            for (before, now) in [(before.received, now.received), (before.sent, now.sent)] {
                cells.extend([
                    self.rate(before.packets, now.packets),
                    short(8.0 * self.per_second(before.bytes, now.bytes)),
                ]);
            }
            cells.extend([now.received.packets, now.sent.packets].map(|packets| short(packets as f64)));
            (cells, if status.up { Style::new() } else { Style::new().red() })
        };
        self.port_pairs().map(row).collect()
    }

    fn drops(&self) -> Vec<Row> {
        let row = |name: String, before: u64, now: u64, why: &str, is_fault: bool| {
            let style = if is_fault && now > before { Style::new().red() } else { Style::new() };
            (now > 0).then(|| (vec![name, self.rate(before, now), short(now as f64), why.to_owned()], style))
        };
        let counted = DropReason::ALL.iter().zip(self.before.drops.iter().zip(&self.now.drops));
        let own = counted.map(|(&why, (&before, &now))| {
            let is_meant = matches!(why, DropReason::Ingress | DropReason::Egress | DropReason::Parser);
            row(why.label().into(), before, now, why.meaning(), !is_meant)
        });
        let lost = |port: &PortStatistics| port.kernel.dropped + port.kernel.ring_full + port.kernel.no_socket;
        let kernel = self.port_pairs().map(|(before, now)| {
            let name = format!("kernel, port {}", now.status.config.number);
            row(name, lost(before), lost(now), "it came faster than the worker could take it", true)
        });
        own.chain(kernel).flatten().collect()
    }

    fn workers(&self) -> Vec<Row> {
        let pairs = self.before.workers.iter().zip(&self.now.workers).enumerate();
        let rows = pairs.map(|(index, (before, now))| {
            let load = (self.per_second(before.busy_ns, now.busy_ns) / 1e9).min(1.0);
            let (packets, batches) =
                (now.packets.saturating_sub(before.packets), now.batches.saturating_sub(before.batches));
            let cells = vec![
                index.to_string(),
                now.core.to_string(),
                format!("[{:<20}] {:3.0}%", "|".repeat((load * 20.0).round() as usize), load * 100.0),
                self.rate(before.packets, now.packets),
                format!("{:.1}", packets as f64 / batches.max(1) as f64),
                format!("{}/{}", now.frames.free, now.frames.total),
            ];
            (cells, if load > 0.9 { Style::new().yellow() } else { Style::new() })
        });
        rows.collect()
    }

    /// Those that have been used come first.
    fn tables(&self, before: Option<&Program>, now: &Program) -> Vec<Row> {
        let before = before.filter(|before| before.checksum == now.checksum).unwrap_or(now);
        let mut pairs: Vec<_> = before.tables.iter().zip(&now.tables).collect();
        pairs.sort_by_key(|(_, table)| table.lookups.is_none_or(|lookups| lookups.hits == 0 && lookups.misses == 0));
        let row = |(before, now): (&Table, &Table)| {
            let mut cells = vec![now.name.clone(), now.entries.to_string(), now.capacity.to_string()];
            if let Some(now) = now.lookups {
                let before = before.lookups.unwrap_or(now);
                cells.extend([self.rate(before.hits, now.hits), self.rate(before.misses, now.misses)]);
                cells.extend([now.hits, now.misses].map(|lookups| short(lookups as f64)));
            }
            (cells, if now.entries > 0 && now.entries == now.capacity { Style::new().yellow() } else { Style::new() })
        };
        pairs.into_iter().map(row).collect()
    }
}

fn queue(queue: &QueueState) -> Row {
    let cells = vec![
        format!("port {}", queue.port),
        queue.priority.to_string(),
        queue.packets.to_string(),
        queue.depth.to_string(),
    ];
    (cells, if queue.packets >= queue.depth { Style::new().yellow() } else { Style::new() })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_follow_the_dataplanes_clock_and_survive_its_restart() {
        let at = |seconds: u64, received| {
            let dataplane = Statistics { uptime_ns: seconds * 1_000_000_000, received, ..Statistics::default() };
            Snapshot { dataplane: Some(dataplane), ..Snapshot::default() }
        };
        assert!(lines(&at(10, 100), &at(12, 500))[1].to_string().contains("received 200/s (500)"));
        assert!(lines(&at(10, 100), &at(1, 5))[1].to_string().contains("received 0/s (5)"));
    }
}
