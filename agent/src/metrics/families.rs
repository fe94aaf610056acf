//! The metrics that each scrape reads from the dataplane and the store, by name.

use millrace_ir::DropReason;
use millrace_ir::control::{self};
use millrace_protocol::{PortStatistics, Statistics, VERSION, WorkerStatistics};
use prometheus::proto::MetricFamily;

use super::counters::Counter;
use super::samples::Families;
use super::{Program, Snapshot};

pub(super) fn of(snapshot: &Snapshot, counters: &[Counter]) -> Vec<MetricFamily> {
    let mut out = Families::default();
    out.with("build_info", "The version of Millrace.", &[("version", &VERSION)], 1);
    out.add("dataplane_up", "Whether the dataplane answered this scrape.", snapshot.dataplane.is_some());
    out.add("ready", "Whether the dataplane is up and has the agent's state.", snapshot.is_ready);
    snapshot.dataplane.iter().for_each(|dataplane| out.dataplane(dataplane));
    snapshot.engine.iter().for_each(|engine| out.engine(engine));
    snapshot.program.iter().for_each(|program| out.program(program));
    counters.iter().for_each(|counter| out.counter(counter));
    out.all
}

impl Families {
    fn dataplane(&mut self, all: &Statistics) {
        self.describe(&[]);
        self.sample("dataplane_uptime_seconds", "Time since the dataplane started.", &[], all.uptime_ns as f64 / 1e9);
        self.add("received_packets_total", "Packets received on all ports.", all.received);
        self.add("sent_packets_total", "Packets sent on all ports.", all.sent);
        for (reason, &packets) in DropReason::ALL.iter().zip(&all.drops) {
            self.with("dropped_packets_total", "Packets dropped.", &[("reason", &reason.label())], packets);
        }
        self.add("lost_notices_total", "Digests and log messages lost on their way to the agent.", all.lost_notices);
        self.count("cpu_port_received", "from the controller", &[], all.from_cpu);
        self.count("cpu_port_sent", "sent to the controller", &[], all.to_cpu);
        all.ports.iter().for_each(|port| self.port(port));
        all.workers.iter().enumerate().for_each(|(index, worker)| self.worker(index, worker));
    }

    fn port(&mut self, PortStatistics { status, received, sent, queue_packets, kernel }: &PortStatistics) {
        self.describe(&[("port", &status.config.number), ("interface", &status.config.interface)]);
        let mode = status.attachment.as_ref().map_or("detached".into(), ToString::to_string);
        self.with("port_info", "How the port is attached.", &[("mode", &mode)], 1);
        self.add("port_up", "Whether frames can pass.", status.up);
        self.add("port_link_changes_total", "Times that the link went up or down.", status.link_changes);
        self.add("port_mtu_bytes", "The interface's MTU.", status.mtu);
        self.count("port_received", "received on the port", &[], *received);
        self.count("port_sent", "sent on the port", &[], *sent);
        for (queue, &packets) in queue_packets.iter().enumerate() {
            self.with(
                "port_queue_received_packets_total",
                "Packets received on an RX queue.",
                &[("queue", &queue)],
                packets,
            );
        }
        for (reason, frames) in
            [("ring_full", kernel.ring_full), ("no_buffer", kernel.dropped), ("no_socket", kernel.no_socket)]
        {
            let help = "Frames that the kernel dropped before the switch could receive them.";
            self.with("port_kernel_dropped_packets_total", help, &[("reason", &reason)], frames);
        }
        self.add("port_passed_packets_total", "Frames that a pass rule gave to the host.", kernel.passed);
        self.add("port_fill_ring_empty_total", "Times that the driver found no frame to fill.", kernel.fill_ring_empty);
        self.add("port_invalid_descriptors_total", "Descriptors that the kernel refused.", kernel.invalid_descriptors);
    }

    fn worker(&mut self, index: usize, worker: &WorkerStatistics) {
        self.describe(&[("worker", &index), ("core", &worker.core)]);
        self.sample(
            "worker_busy_seconds_total",
            "Time spent with packets to handle.",
            &[],
            worker.busy_ns as f64 / 1e9,
        );
        self.add("worker_packets_total", "Packets handled.", worker.packets);
        self.add("worker_batches_total", "Batches of packets handled.", worker.batches);
        self.add("worker_sleeps_total", "Times that the worker went to sleep.", worker.sleeps);
        let frames = worker.frames;
        for (state, number) in [("free", frames.free), ("receiving", frames.receiving), ("sending", frames.sending)] {
            self.with("worker_frames", "Where the worker's frames are.", &[("state", &state)], number);
        }
        self.add("worker_capacity_frames", "All the frames of the worker.", frames.total);
    }

    fn engine(&mut self, engine: &control::Statistics) {
        self.describe(&[]);
        self.add("copied_packets_total", "Packets that the switch made beyond those it received.", engine.copies);
        for (kind, packets) in [
            ("multicast", engine.multicast_replicas),
            ("clone", engine.clones),
            ("resubmit", engine.resubmissions),
            ("recirculate", engine.recirculations),
        ] {
            self.with(
                "replicated_packets_total",
                "Packets replicated or sent round again.",
                &[("kind", &kind)],
                packets,
            );
        }
        for queue in &engine.queues {
            self.describe(&[("port", &queue.port), ("priority", &queue.priority)]);
            self.add("egress_queue_packets", "Packets waiting in an egress queue.", queue.packets);
            self.add("egress_queue_capacity_packets", "The depth of an egress queue.", queue.depth);
        }
    }

    fn program(&mut self, program: &Program) {
        let cookie = program.cookie.map(|cookie| cookie.to_string()).unwrap_or_default();
        self.describe(&[("architecture", &program.architecture), ("checksum", &program.checksum), ("cookie", &cookie)]);
        self.add("program_info", "The running program.", 1_u32);
        for table in &program.tables {
            self.describe(&[("table", &table.name)]);
            self.add("table_entries", "Entries in the table.", table.entries);
            self.add("table_capacity_entries", "Entries that fit in the table.", table.capacity);
            if let Some(lookups) = table.lookups {
                self.add("table_hits_total", "Lookups that found an entry.", lookups.hits);
                self.add("table_misses_total", "Lookups that found no entry.", lookups.misses);
            }
        }
    }

    fn counter(&mut self, counter: &Counter) {
        self.describe(&[("counter", &counter.name)]);
        for (index, count) in &counter.cells {
            self.count("program", "counted by the program", &[("index", index)], *count);
        }
        self.add(
            "program_omitted_cells",
            "Cells that this scrape left out or did not look at.",
            counter.omitted as u64,
        );
    }
}
