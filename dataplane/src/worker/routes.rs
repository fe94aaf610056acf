//! How one worker reaches each port, and which packets a port can take.

use millrace_ir::{DropReason, PSA_PORT_CPU};

const ETHERNET_HEADER: usize = 14;
const VLAN_TAG: usize = 4;

/// What the control side tells every worker about a port.
#[derive(Clone, Copy, PartialEq)]
pub enum PortState {
    Absent,
    Down,
    /// A worker with no queue of its own on the port sends through the worker `home`.
    Up {
        mtu: u32,
        home: usize,
    },
}

/// Each number is an index: of one of this worker's queues or devices, or of another worker.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Via {
    Nothing(DropReason),
    Queue(u16),
    TapDevice(u16),
    Worker(u16),
    Cpu,
}

#[derive(Clone, Copy)]
struct Route {
    via: Via,
    /// The longest frame without a VLAN tag.
    longest: u32,
}

const NO_PORT: Route = Route { via: Via::Nothing(DropReason::NoPort), longest: 0 };

pub struct Routes {
    /// Both by port number. `routes` follows from `states` and from this worker's queues.
    states: Vec<PortState>,
    routes: Vec<Route>,
    cpu_port: Option<u32>,
}

impl Routes {
    pub fn new(cpu_port: Option<u32>) -> Self {
        Self { states: Vec::new(), routes: Vec::new(), cpu_port }
    }

    /// Packets follow the new state after the next [`Routes::rebuild`].
    pub fn set_state(&mut self, port: u32, state: PortState) {
        self.states.resize(self.states.len().max(port as usize + 1), PortState::Absent);
        self.states[port as usize] = state;
    }

    /// `own` gives this worker's own way to a port, if it has one.
    pub fn rebuild(&mut self, own: impl Fn(u32) -> Option<Via>) {
        let route = |(port, state)| match state {
            PortState::Absent => NO_PORT,
            PortState::Down => Route { via: Via::Nothing(DropReason::LinkDown), longest: 0 },
            PortState::Up { mtu, home } => {
                Route { via: own(port).unwrap_or(Via::Worker(home as u16)), longest: mtu + ETHERNET_HEADER as u32 }
            }
        };
        self.routes = (0..).zip(self.states.iter().copied()).map(route).collect();
    }

    pub fn is_up(&self, port: u32) -> bool {
        matches!(self.states.get(port as usize), Some(PortState::Up { .. }))
    }

    #[inline]
    pub fn find(&self, port: u32, bytes: &[u8]) -> Via {
        let route = self.routes.get(port as usize).unwrap_or(&NO_PORT);
        if (ETHERNET_HEADER..=route.longest as usize).contains(&bytes.len()) {
            route.via
        } else {
            self.find_unusual(port, *route, bytes)
        }
    }

    fn find_unusual(&self, port: u32, route: Route, bytes: &[u8]) -> Via {
        let is_tagged = matches!(bytes.get(12..14), Some([0x81, 0x00] | [0x88, 0xa8]));
        match route.via {
            _ if Some(port) == self.cpu_port || port == PSA_PORT_CPU => Via::Cpu,
            Via::Nothing(_) => route.via,
            _ if bytes.len() < ETHERNET_HEADER => Via::Nothing(DropReason::TooShort),
            _ if is_tagged && bytes.len() <= route.longest as usize + VLAN_TAG => route.via,
            _ => Via::Nothing(DropReason::Mtu),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_port_takes_what_fits_its_mtu_with_one_tag_to_spare() {
        let mut routes = Routes::new(Some(9));
        routes.set_state(1, PortState::Up { mtu: 100, home: 3 });
        routes.set_state(2, PortState::Down);
        routes.rebuild(|_| None);
        let (plain, tagged) =
            (|len| vec![0; len], |len: usize| [&[0; 12], &[0x81, 0][..], &vec![0; len - 14]].concat());
        for (port, bytes, via) in [
            (1, plain(114), Via::Worker(3)),
            (1, plain(115), Via::Nothing(DropReason::Mtu)),
            (1, tagged(118), Via::Worker(3)),
            (1, tagged(119), Via::Nothing(DropReason::Mtu)),
            (1, plain(13), Via::Nothing(DropReason::TooShort)),
            (2, plain(60), Via::Nothing(DropReason::LinkDown)),
            (0, plain(60), Via::Nothing(DropReason::NoPort)),
            (9, plain(1), Via::Cpu),
            (PSA_PORT_CPU, plain(9000), Via::Cpu),
        ] {
            assert_eq!(routes.find(port, &bytes), via, "{} bytes to port {port}", bytes.len());
        }
    }
}
