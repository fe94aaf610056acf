//! Serving a tap: captured packets go from the workers to one connection, until it closes.

use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{SystemTime, UNIX_EPOCH};

use millrace_engine::Effects;
use millrace_protocol::{Captured, Connection, Error, MAX_TAPS, Point, Response, Tap};
use nix::poll::{PollFd, PollFlags, poll};

use super::{Control, lock};
use crate::counters::Counter;
use crate::lane::{Reader, lane};
use crate::worker::Capture;

/// For each worker, while the tap is on.
const LANE_BYTES: usize = 2 << 20;
/// The most packets taken from one lane at a time.
const TURN: usize = 1024;
/// The lanes are looked at this often, which spares the workers from waking anyone.
const PERIOD_MS: u8 = 10;

/// One worker's part of a tap.
struct Source {
    lane: Reader,
    missed: Arc<Counter>,
}

pub fn serve(control: &Control, mut connection: Connection, tap: Tap) -> Result<(), Error> {
    let claim = |taps| (taps < MAX_TAPS).then_some(taps + 1);
    if control.taps.fetch_update(Ordering::Relaxed, Ordering::Relaxed, claim).is_err() {
        return connection
            .send(&Response::Refused(format!("{MAX_TAPS} captures or traces are running: stop one first")));
    }
    let workers = &control.team.workers;
    let share = Tap { per_second: tap.per_second.div_ceil(workers.len() as u32), ..tap };
    let mut sources = Vec::new();
    for worker in workers {
        let ((writer, lane), missed) = (lane(LANE_BYTES), Arc::default());
        let capture = Capture::new(share, writer, Arc::clone(&missed));
        worker.call(|worker| worker.captures().push(capture));
        sources.push(Source { lane, missed });
    }
    let result = stream(control, connection, tap, &mut sources);
    for (worker, source) in workers.iter().zip(&sources) {
        let ours = Arc::clone(&source.missed);
        worker.call(move |worker| worker.captures().retain(|capture| !Arc::ptr_eq(&capture.missed, &ours)));
    }
    control.taps.fetch_sub(1, Ordering::Relaxed);
    result
}

fn stream(control: &Control, mut connection: Connection, tap: Tap, sources: &mut [Source]) -> Result<(), Error> {
    connection.send(&Response::Done)?;
    let unix_ns = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos() as u64;
    let epoch_ns = unix_ns.saturating_sub(control.team.now_ns());
    loop {
        let missed = sources.iter().map(|source| source.missed.get()).sum();
        let read = |label, bytes: &[u8]| {
            let (time_ns, point, port) = Capture::decode(label);
            Captured { point, port, time_ns: epoch_ns + time_ns, bytes: bytes.to_vec(), steps: Vec::new(), missed }
        };
        let mut packets: Vec<Captured> =
            sources.iter_mut().flat_map(|source| (0..TURN).map_while(|_| source.lane.pop(read))).collect();
        packets.sort_by_key(|packet| packet.time_ns);
        let pause = if packets.is_empty() { PERIOD_MS } else { 0 };
        for mut packet in packets {
            if let (true, Point::Received, Some(port)) = (tap.explain, packet.point, packet.port) {
                packet.steps =
                    lock(&control.switch).explain(port, &packet.bytes, control.team.now_ns(), Effects::Discard);
            }
            connection.send(&packet)?;
        }
        // The reader says nothing more, so anything to read is its hanging up.
        if poll(&mut [PollFd::new(connection.stream().as_fd(), PollFlags::POLLIN)], pause) == Ok(1) {
            return Ok(());
        }
    }
}
