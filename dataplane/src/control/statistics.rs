//! Adding up what the workers and the ports have counted.

use millrace_ir::DropReason;
use millrace_protocol::{Frames, Statistics, WorkerStatistics};

use super::{Control, lock};
use crate::counters::Traffic;
use crate::worker::Handle;

pub fn gather(control: &Control) -> Statistics {
    let team = &control.team;
    let (ports, removed) = {
        let ports = lock(&control.ports);
        (ports.statistics(), ports.removed)
    };
    let from_cpu = Traffic::total(team.counters().map(|counters| &counters.cpu_port.received));
    let to_cpu = Traffic::total(team.counters().map(|counters| &counters.cpu_port.sent));
    let drops = |&reason| team.counters().map(|counters| counters.dropped(reason).get()).sum();
    let lost_by_workers: u64 = team.counters().map(|counters| counters.lost_notices.get()).sum();
    Statistics {
        uptime_ns: team.now_ns(),
        has_program: lock(&control.program).is_some(),
        received: removed.received + from_cpu.packets + ports.iter().map(|port| port.received.packets).sum::<u64>(),
        sent: removed.sent + to_cpu.packets + ports.iter().map(|port| port.sent.packets).sum::<u64>(),
        drops: DropReason::ALL.iter().map(drops).collect(),
        lost_notices: lost_by_workers + control.events.lost(),
        workers: team.workers.iter().map(of_worker).collect(),
        ports,
        from_cpu,
        to_cpu,
    }
}

fn of_worker(Handle { core, region, counters, .. }: &Handle) -> WorkerStatistics {
    WorkerStatistics {
        core: *core,
        busy_ns: counters.busy_ns.get(),
        packets: counters.packets.get(),
        batches: counters.batches.get(),
        sleeps: counters.sleeps.get(),
        frames: Frames {
            total: region.frames().into(),
            free: counters.free_frames.get(),
            receiving: counters.receiving_frames.get(),
            sending: counters.sending_frames.get(),
        },
    }
}
