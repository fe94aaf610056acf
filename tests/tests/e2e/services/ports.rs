//! Ports that were set at run time, while the configuration changes under them.

use millrace_tests::{Host, Lab, Process, wait_until};

use super::{ctl, start, try_ctl};

const DROPPED: &str = "dropped what was set at run time";
const FIRST: &str = "{ number = 1, interface = 'p1' }";

#[derive(Clone, Copy, Debug, PartialEq)]
enum Restart {
    Both,
    Agent,
    Dataplane,
}

struct Services {
    agent: Process,
    dataplane: Process,
    _hosts: [Host; 3],
    lab: Lab,
}

fn listing(ports: &str) -> String {
    format!("ports = [{ports}]\n")
}

fn configure(lab: &Lab, more: &str) {
    let common = "socket = 'ctl.sock'\nstate_dir = 'state'\ndataplane.frames = 1024\ndataplane.ring_size = 64";
    lab.write("millrace.toml", format!("{common}\n{more}"));
}

impl Services {
    /// With p1 as port 1, and then `script`.
    fn after(script: &str) -> Option<Self> {
        let lab = Lab::new()?;
        let _hosts = [1, 2, 3].map(|number| lab.host(number));
        configure(&lab, &listing(FIRST));
        let (dataplane, agent) = (start(&lab, "dataplane"), start(&lab, "agent"));
        wait_until("the agent answers", || try_ctl(&lab, "greet").is_ok());
        ctl(&lab, script);
        Some(Self { agent, dataplane, _hosts, lab })
    }

    /// Returns what the agent logs meanwhile.
    fn restart(&mut self, which: Restart, config: &str) -> String {
        configure(&self.lab, config);
        let earlier = if which == Restart::Dataplane { self.agent.output().len() } else { 0 };
        if which != Restart::Dataplane {
            self.agent.stop();
        }
        if which != Restart::Agent {
            self.dataplane.stop();
            self.dataplane = start(&self.lab, "dataplane");
        }
        if which == Restart::Dataplane {
            wait_until("the dataplane is refilled", || self.agent.output()[earlier..].contains("refilled"));
        } else {
            self.agent = start(&self.lab, "agent");
            wait_until("the agent answers", || try_ctl(&self.lab, "greet").is_ok());
        }
        self.agent.output()[earlier..].into()
    }

    /// Each as `NUMBER@INTERFACE`, with its pass rules. All must be attached.
    fn ports(&self) -> Vec<String> {
        let short = |line: &str| {
            assert!(line.contains("mode="), "{line}");
            let words: Vec<_> = line.split_whitespace().collect();
            format!("{}@{}{}", words[0], words[1], line.find(" pass=").map_or("", |at| &line[at..]))
        };
        ctl(&self.lab, "show_ports").lines().skip(2).map(short).collect()
    }
}

#[test]
fn an_entry_that_changes_wins_over_what_was_stored() {
    let cases: [(_, _, &[&str]); 5] = [
        ("port_pass 1 0x0806", "{ number = 1, interface = 'p1', pass = ['0x88cc'] }", &["1@p1 pass=0x88cc"]),
        ("port_pass 1 0x0806", "{ number = 1, interface = 'p2' }", &["1@p2"]),
        ("port_pass 1 0x0806", "", &[]),
        ("port_add p3 3", &format!("{FIRST}, {{ number = 4, interface = 'p3' }}"), &["1@p1", "4@p3"]),
        ("port_add p3 3", &format!("{FIRST}, {{ number = 3, interface = 'p2' }}"), &["1@p1", "3@p2"]),
    ];
    for (script, ports, expected) in cases {
        for which in [Restart::Both, Restart::Agent, Restart::Dataplane] {
            let Some(mut services) = Services::after(script) else { return };
            let log = services.restart(which, &listing(ports));
            assert!(log.matches(DROPPED).count() == 1 && !log.contains("could not"), "{which:?}, {ports}: {log}");
            assert_eq!(services.ports(), expected, "{which:?}");
            assert_eq!(ctl(&services.lab, "export"), "");
            assert!(!services.restart(Restart::Agent, &listing(ports)).contains(DROPPED), "it is said once");
        }
    }
}

#[test]
fn what_was_stored_holds_while_its_entry_is_unchanged() {
    let more = listing(&format!("{{ number = 2, interface = 'p2' }}, {FIRST}"));
    for (script, expected) in [
        ("port_pass 1 0x0806", ["1@p1 pass=0x0806", "2@p2"]),
        ("port_remove 1\nport_add p3 1", ["1@p3", "2@p2"]),
        ("port_remove 1\nport_add p1 5", ["2@p2", "5@p1"]),
    ] {
        let Some(mut services) = Services::after(script) else { return };
        for which in [Restart::Both, Restart::Agent, Restart::Dataplane] {
            let log = services.restart(which, &more);
            assert!(!log.contains(DROPPED) && !log.contains("could not"), "{which:?}: {log}");
            assert_eq!(services.ports(), expected, "{which:?}");
        }
    }
}

#[test]
fn a_stored_port_that_is_refused_says_so_once_and_names_the_fix() {
    let Some(mut services) = Services::after("port_add p3 3") else { return };
    let log = services.restart(Restart::Both, &format!("{}cpu_port = 3", listing(FIRST)));
    assert_eq!(log.matches("`port_remove 3` forgets it").count(), 1, "{log}");
    assert!(ctl(&services.lab, "show_ports").contains("could not be restored"));
    ctl(&services.lab, "port_remove 3");
    assert_eq!(services.ports(), ["1@p1"]);
}
