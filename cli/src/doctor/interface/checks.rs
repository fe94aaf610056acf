//! What would hold a switch back on an interface, and the command that fixes it.

use millrace_dataplane::MAX_SINGLE_BUFFER_MTU;

use super::{Interface, Placed, XdpFeatures};
use crate::doctor::finding::{Finding, failure, joined, ok, warning};
use crate::doctor::host::Host;
use crate::output::count;

const LARGEST_MTU: u32 = 9000;

impl Interface {
    pub fn check(&self, host: &Host, workers: &[usize]) -> Vec<Finding> {
        if !self.link.is_ethernet {
            return vec![failure(
                "link",
                "it is not an Ethernet interface",
                "choose another, or a TAP port: -i 1@tap:NAME",
            )];
        }
        let always = [self.link(), self.driver(), self.queues(workers), self.offloads(), self.mtu(host)];
        let sometimes = [self.occupant(), self.addresses(), self.interrupts(workers), self.numa(workers)];
        always.into_iter().chain(sometimes.into_iter().flatten()).collect()
    }

    /// The name as one word of a shell command.
    fn name(&self) -> String {
        let name = &self.link.name;
        let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
        if is_plain { name.clone() } else { format!("'{}'", name.replace('\'', r"'\''")) }
    }

    fn link(&self) -> Finding {
        match (self.link.enabled, self.link.carrier) {
            (false, _) => warning("link", "down", format!("sudo ip link set dev {} up", self.name())),
            (true, false) => warning("link", "no carrier", "plug the cable in, or set the other end up"),
            (true, true) => ok("link", "up"),
        }
    }

    fn occupant(&self) -> Option<Finding> {
        let id = self.link.xdp_program?;
        if self.is_port {
            return Some(ok("xdp", "it is a port of a Millrace switch"));
        }
        let fix = format!(
            "stop the process that attached it; if that has ended: sudo ip link set dev {} xdp off",
            self.name()
        );
        Some(failure("xdp", format!("XDP program {id} is attached"), fix))
    }

    fn driver(&self) -> Finding {
        let driver = &self.driver;
        let fix = "use a NIC whose driver has AF_XDP zero-copy, such as ice, i40e, ixgbe or mlx5_core";
        match self.xdp {
            Some(XdpFeatures { zero_copy: true, .. }) => ok("driver", format!("{driver}, zero-copy mode")),
            Some(XdpFeatures { native: true, .. }) if !self.link.kind.is_empty() => {
                ok("driver", format!("{driver}, copy mode, the best that a virtual interface has"))
            }
            Some(XdpFeatures { native: true, .. }) => warning("driver", format!("{driver}, copy mode only"), fix),
            Some(_) => warning("driver", format!("{driver} has no XDP, so the slow generic mode is used"), fix),
            None => ok("driver", format!("{driver}; this kernel does not tell its modes, but `ctl show_ports` will")),
        }
    }

    fn queues(&self, workers: &[usize]) -> Finding {
        let (queues, wanted) = (count(self.queues, "RX queue"), workers.len().max(1));
        let fix = match self.link.kind.as_str() {
            "veth" => format!("sudo ethtool -L {} rx {wanted} tx {wanted}", self.name()),
            _ => format!("sudo ethtool -L {} combined {wanted}", self.name()),
        };
        if self.queues < wanted {
            warning("queues", format!("{queues}, so only {} of {wanted} workers can serve it", self.queues), fix)
        } else if self.queues > wanted {
            warning("queues", format!("{queues} for {}, which makes batches smaller", count(wanted, "worker")), fix)
        } else {
            ok("queues", format!("{queues}, one for each worker"))
        }
    }

    fn offloads(&self) -> Finding {
        let interfering = |changeable: bool| {
            let features =
                self.features.iter().filter(|feature| feature.interferes() && feature.changeable == changeable);
            features.map(|feature| feature.name.as_str()).collect::<Vec<_>>()
        };
        match (interfering(false), interfering(true)) {
            (fixed, _) if !fixed.is_empty() => {
                let text = format!("{} cannot be turned off, and may hide or change frames", fixed.join(", "));
                warning(
                    "offloads",
                    text,
                    format!("ethtool -k {}   # look for a firmware or driver setting", self.name()),
                )
            }
            _ if self.link.kind == "veth" => {
                ok("offloads", "handled; VLAN tags need `ethtool -K PEER txvlan off` at the other end")
            }
            (_, on) if on.is_empty() => ok("offloads", "none that hides or changes frames"),
            (_, on) => ok("offloads", format!("the switch turns off {} while it runs", on.join(", "))),
        }
    }

    fn mtu(&self, host: &Host) -> Finding {
        let (mtu, name) = (self.link.mtu, self.name());
        let fix = |mtu| format!("sudo ip link set dev {name} mtu {mtu}");
        if mtu <= MAX_SINGLE_BUFFER_MTU {
            ok("mtu", format!("{mtu}; a program that adds headers needs room for them"))
        } else if !host.takes_jumbo_frames() {
            failure(
                "mtu",
                format!("{mtu} needs multi-buffer AF_XDP, which came with Linux 6.6"),
                fix(MAX_SINGLE_BUFFER_MTU),
            )
        } else if self.xdp.is_some_and(|xdp| xdp.native && !xdp.multi_buffer) {
            warning(
                "mtu",
                format!("{mtu} needs multi-buffer XDP, which {} lacks", self.driver),
                fix(MAX_SINGLE_BUFFER_MTU),
            )
        } else if mtu > LARGEST_MTU {
            warning(
                "mtu",
                format!("{mtu} is more than the {LARGEST_MTU} that the switch is made for"),
                fix(LARGEST_MTU),
            )
        } else {
            ok("mtu", format!("{mtu}, with multi-buffer AF_XDP"))
        }
    }

    fn addresses(&self) -> Option<Finding> {
        let address = self.addresses.first()?;
        let text = format!("the host is {address} here, and a port takes all frames: SSH through it would stop");
        Some(warning(
            "addresses",
            text,
            format!("give the port `pass = [\"0x0806\", \"{address}\"]` in the configuration"),
        ))
    }

    fn interrupts(&self, workers: &[usize]) -> Option<Finding> {
        if self.interrupts.is_empty() {
            return None;
        }
        if workers.is_empty() {
            let interrupts = count(self.interrupts.len(), "interrupt");
            return Some(ok("irq", format!("{interrupts}; give --cores to check their placement")));
        }
        let near = self.node.iter().chain(&self.interrupts).flat_map(|placed| &placed.cores);
        let Some(spare) = near.chain(&[0]).find(|core| !workers.contains(core)) else {
            return Some(ok("irq", "every core has a worker, so interrupts share with them"));
        };
        // In its own interrupt handler the kernel fills a worker's rings, and takes the core from that worker.
        let shares = |interrupt: &&Placed| interrupt.cores.iter().any(|core| workers.contains(core));
        let shared: Vec<_> = self.interrupts.iter().filter(shares).map(|interrupt| interrupt.number).collect();
        if shared.is_empty() {
            return Some(ok("irq", "no interrupt lands on a worker's core"));
        }
        let (interrupts, numbers) = (count(shared.len(), "interrupt"), joined(&shared, " "));
        let text = format!("{interrupts} can land on a worker's core, which suits only busy polling");
        let moves = format!("for n in {numbers}; do echo {spare} | sudo tee /proc/irq/$n/smp_affinity_list; done");
        Some(warning("irq", text, format!("sudo systemctl stop irqbalance; {moves}")))
    }

    fn numa(&self, workers: &[usize]) -> Option<Finding> {
        let Placed { number: node, cores: local } = self.node.as_ref()?;
        let Some(far) = workers.iter().find(|core| !local.contains(core)) else {
            return Some(ok("numa", format!("node {node}; workers belong on its cores, such as {}", local.last()?)));
        };
        let better = joined(&local[local.len().saturating_sub(workers.len())..], ",");
        Some(warning(
            "numa",
            format!("the NIC is on node {node}, and core {far} is not"),
            format!("millrace run --cores {better} ..."),
        ))
    }
}

#[cfg(test)]
mod tests {
    use millrace_dataplane::host::netlink::Link;

    use super::*;

    /// A NIC on the second of two nodes, which no test machine can be relied on to have.
    fn nic(name: &str) -> Interface {
        Interface {
            link: Link {
                name: name.into(),
                is_ethernet: true,
                enabled: true,
                carrier: true,
                mtu: 1500,
                ..Link::default()
            },
            driver: "ice".into(),
            xdp: Some(XdpFeatures { native: true, zero_copy: true, multi_buffer: false }),
            queues: 2,
            interrupts: vec![Placed { number: 70, cores: vec![4] }, Placed { number: 71, cores: vec![5] }],
            node: Some(Placed { number: 1, cores: vec![4, 5, 6, 7] }),
            ..Interface::default()
        }
    }

    fn fixes(interface: &Interface, workers: &[usize]) -> Vec<String> {
        interface.check(&Host::default(), workers).into_iter().filter_map(|finding| finding.fix).collect()
    }

    #[test]
    fn each_misplacement_comes_with_its_command() {
        assert!(fixes(&nic("eth1"), &[6, 7]).is_empty());
        assert_eq!(fixes(&nic("eth1"), &[1]), ["sudo ethtool -L eth1 combined 1", "millrace run --cores 7 ..."]);
        let [fix] = &fixes(&nic("eth1"), &[4, 7])[..] else { panic!("one interrupt is misplaced") };
        assert!(fix.contains("for n in 70; do echo 5 | sudo tee"), "{fix}");
    }

    #[test]
    fn only_anothers_xdp_program_is_in_the_way() {
        let mut nic = nic("eth1");
        nic.link.xdp_program = Some(7);
        assert!(fixes(&nic, &[6, 7])[0].ends_with("dev eth1 xdp off"));
        nic.is_port = true;
        assert!(fixes(&nic, &[6, 7]).is_empty());
    }

    #[test]
    fn a_name_stays_one_word_in_a_command() {
        assert_eq!(fixes(&nic("a';b"), &[7]), [r"sudo ethtool -L 'a'\'';b' combined 1"]);
    }
}
