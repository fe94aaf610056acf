//! Probing one interface: its driver, queues and offloads, and where its interrupts and memory are.

mod checks;
mod xdp_features;

use std::fs;
use std::net::IpAddr;
use std::path::Path;

use millrace_dataplane::host::ethtool::{self, Feature};
use millrace_dataplane::host::netlink::Link;

use self::xdp_features::XdpFeatures;
use super::setting;
use crate::cores;

#[derive(Default)]
pub struct Interface {
    link: Link,
    /// Whether its XDP program is a Millrace switch's.
    is_port: bool,
    driver: String,
    /// `None` if the kernel is too old to tell.
    xdp: Option<XdpFeatures>,
    queues: usize,
    features: Vec<Feature>,
    addresses: Vec<IpAddr>,
    interrupts: Vec<Placed>,
    /// The NUMA node of the device.
    node: Option<Placed>,
}

/// An interrupt and the cores that it may go to, or a NUMA node and its cores.
struct Placed {
    number: u32,
    cores: Vec<usize>,
}

impl Interface {
    pub fn probe(link: &Link) -> Self {
        // sysfs may show another namespace, where the same name is another device.
        let class = Path::new("/sys/class/net").join(&link.name);
        let is_device = link.kind.is_empty() && setting(class.join("ifindex")) == Some(link.index.to_string());
        // A virtio device stands below the PCI function that has its interrupts.
        let device = ["device", "device/.."]
            .map(|path| class.join(path))
            .into_iter()
            .find(|path| is_device && path.join("msi_irqs").exists());
        Self {
            link: link.clone(),
            is_port: link.xdp_program.is_some_and(millrace_dataplane::is_switch_program),
            driver: ethtool::driver(&link.name).unwrap_or_else(|_| "unknown".into()),
            xdp: xdp_features::of(link.index),
            queues: ethtool::queues(&link.name).unwrap_or(1) as usize,
            features: ethtool::features(&link.name).unwrap_or_default(),
            addresses: addresses(&link.name),
            interrupts: device.as_deref().map(interrupts).unwrap_or_default(),
            node: device.as_deref().and_then(node),
        }
    }
}

fn interrupts(device: &Path) -> Vec<Placed> {
    let files = fs::read_dir(device.join("msi_irqs")).into_iter().flatten().flatten();
    let numbers = files.filter_map(|file| file.file_name().to_str()?.parse::<u32>().ok());
    let placed = |number| Some(Placed { number, cores: core_list(format!("/proc/irq/{number}/smp_affinity_list"))? });
    let mut interrupts: Vec<_> = numbers.filter_map(placed).collect();
    interrupts.sort_by_key(|interrupt| interrupt.number);
    interrupts
}

/// A host with one node says -1.
fn node(device: &Path) -> Option<Placed> {
    let number = setting(device.join("numa_node"))?.parse().ok()?;
    Some(Placed { number, cores: core_list(device.join("local_cpulist"))? })
}

/// Without the link-local IPv6 address that every interface has.
fn addresses(name: &str) -> Vec<IpAddr> {
    let all = nix::ifaddrs::getifaddrs().into_iter().flatten().filter(|entry| entry.interface_name == name);
    let ip = |address: nix::sys::socket::SockaddrStorage| {
        let v6 = address.as_sockaddr_in6().map(|v6| v6.ip()).filter(|ip| !ip.is_unicast_link_local());
        address.as_sockaddr_in().map(|v4| v4.ip().into()).or(v6.map(IpAddr::from))
    };
    all.filter_map(|entry| ip(entry.address?)).collect()
}

fn core_list(path: impl AsRef<Path>) -> Option<Vec<usize>> {
    Some(cores::list(&setting(path)?)?.collect())
}
