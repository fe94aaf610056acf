//! A worker's side of a tap: copying the chosen packets, at a limited rate, into a lane.

use std::sync::Arc;

use millrace_ir::DropReason;
use millrace_protocol::{Point, Tap};

use crate::counters::Counter;
use crate::lane::{Label, Writer};

const SECOND_NS: u64 = 1_000_000_000;
/// A label is the time, and then a word that has the port in its low half, this bit, and the point above that.
const NO_PORT: u64 = 1 << 32;
const POINT_SHIFT: u32 = 33;

pub struct Capture {
    /// With this worker's share of the rate.
    tap: Tap,
    lane: Writer,
    /// Also tells this capture from the others.
    pub missed: Arc<Counter>,
    /// The end of the current second.
    window_end_ns: u64,
    /// The packets that the current second still allows.
    allowed: u32,
}

impl Capture {
    pub fn new(tap: Tap, lane: Writer, missed: Arc<Counter>) -> Self {
        Self { tap, lane, missed, window_end_ns: 0, allowed: 0 }
    }

    pub fn offer(&mut self, point: Point, port: Option<u32>, bytes: &[u8], now_ns: u64) {
        let (wanted, code) = match point {
            Point::Received => (self.tap.received, 0),
            Point::Sent => (self.tap.sent, 1),
            Point::Dropped(reason) => (self.tap.dropped, 2 + reason as u64),
        };
        if !wanted || self.tap.port.is_some_and(|only| Some(only) != port) {
            return;
        }
        if now_ns >= self.window_end_ns {
            (self.window_end_ns, self.allowed) = (now_ns + SECOND_NS, self.tap.per_second);
        }
        let place = code << POINT_SHIFT | port.map_or(NO_PORT, u64::from);
        if self.allowed > 0 && self.lane.push([now_ns, place], bytes) {
            self.allowed -= 1;
        } else {
            self.missed.add(1);
        }
    }

    /// The time, point and port of a record in the lane.
    pub fn decode([time_ns, place]: Label) -> (u64, Point, Option<u32>) {
        let point = match place >> POINT_SHIFT {
            0 => Point::Received,
            1 => Point::Sent,
            code => Point::Dropped(DropReason::ALL[code as usize - 2]),
        };
        (time_ns, point, (place & NO_PORT == 0).then_some(place as u32))
    }
}
