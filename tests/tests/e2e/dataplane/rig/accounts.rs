//! The dataplane's statistics, read as the agent reads them, and the sums that must hold.

use millrace_ir::DropReason;
use millrace_ir::control::{Command, Reply};
use millrace_protocol::{Client, PortStatistics, Statistics};
use millrace_tests::{Lab, PATIENCE, wait_until};

/// A connection to the dataplane, like the agent's own.
pub fn dataplane(lab: &Lab) -> Client {
    let client = Client::connect(format!("{}.dataplane", lab.socket()).as_ref()).unwrap();
    client.socket().set_read_timeout(Some(PATIENCE)).unwrap();
    client
}

pub fn port(statistics: &Statistics, number: u32) -> &PortStatistics {
    statistics.ports.iter().find(|port| port.status.config.number == number).expect("the port exists")
}

pub fn drops(statistics: &Statistics, reason: DropReason) -> u64 {
    statistics.drops[reason as usize]
}

/// Waits for statistics that satisfy `condition`.
#[track_caller]
pub fn statistics_when(lab: &Lab, what: &str, mut condition: impl FnMut(&Statistics) -> bool) -> Statistics {
    struct Latest(Statistics);
    impl Drop for Latest {
        fn drop(&mut self) {
            if std::thread::panicking() {
                eprintln!("{:?}", self.0);
            }
        }
    }
    let (mut client, mut latest) = (dataplane(lab), Latest(Statistics::default()));
    wait_until(what, || {
        latest.0 = client.statistics().unwrap();
        condition(&latest.0)
    });
    std::mem::take(&mut latest.0)
}

#[track_caller]
pub fn wait_for_link(lab: &Lab, number: u32, up: bool) -> Statistics {
    statistics_when(lab, "the port follows its link", |statistics| port(statistics, number).status.up == up)
}

/// Waits until `condition` holds, every packet is accounted for, and every frame is free or waiting to receive.
#[track_caller]
pub fn balanced_when(lab: &Lab, condition: impl Fn(&Statistics) -> bool) -> Statistics {
    let mut client = dataplane(lab);
    statistics_when(lab, "the accounts balance", |all| {
        let Ok(Reply::Statistics(engine)) = client.engine(Command::ReadStatistics) else { return false };
        let mut frames = all.workers.iter().map(|worker| worker.frames);
        assert!(all.ports.iter().all(|port| port.kernel.invalid_descriptors == 0));
        all.received + engine.copies == all.sent + all.drops.iter().sum::<u64>()
            && frames.all(|frames| frames.sending == 0 && frames.free + frames.receiving == frames.total)
            && condition(all)
    })
}

#[track_caller]
pub fn balanced(lab: &Lab) -> Statistics {
    balanced_when(lab, |_| true)
}
