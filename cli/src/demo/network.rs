//! Network namespaces and veth pairs. They have no names, so they vanish with this process, however it ends.

use std::fs::File;
use std::io;
use std::net::Ipv4Addr;
use std::os::fd::AsRawFd;
use std::thread;

use anyhow::{Context, Result};
use millrace_dataplane::host::netlink;
use netlink_packet_core::{NLM_F_ACK, NLM_F_CREATE};
use netlink_packet_route::address::{AddressAttribute, AddressMessage};
use netlink_packet_route::link::{InfoData, InfoKind, InfoVeth, LinkAttribute, LinkInfo, LinkMessage};
use netlink_packet_route::neighbour::{NeighbourAddress, NeighbourAttribute, NeighbourMessage, NeighbourState};
use netlink_packet_route::route::{RouteAddress, RouteAttribute, RouteHeader, RouteMessage, RouteProtocol, RouteType};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};
use nix::sched::{CloneFlags, unshare};

/// Host `n` is 10.0.n.1, on port `n` of the switch.
pub struct Host {
    pub number: u8,
    namespace: File,
}

/// Moves the calling thread, and the processes that it starts, to a new namespace.
pub fn isolate() -> Result<()> {
    unshare(CloneFlags::CLONE_NEWNET).context("cannot make a network namespace")?;
    enable("lo").map(drop)
}

fn enable(interface: &str) -> Result<u32> {
    let link = netlink::link(interface)?.with_context(|| format!("{interface} has vanished"))?;
    netlink::enable(link.index).with_context(|| format!("cannot set {interface} up"))?;
    Ok(link.index)
}

fn create(message: RouteNetlinkMessage) -> io::Result<()> {
    netlink::request(message, NLM_F_ACK | NLM_F_CREATE).map(drop)
}

fn on_own_thread<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    thread::scope(|scope| scope.spawn(work).join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
}

impl Host {
    /// Makes a host, wired to a new interface in the calling thread's namespace.
    pub fn new(number: u8) -> Result<Self> {
        let namespace = on_own_thread(|| isolate().and_then(|()| Ok(File::open("/proc/thread-self/ns/net")?)))?;
        let host = Self { number, namespace };
        host.wire().context("cannot make a veth pair; is the veth module available?")?;
        enable(&host.port_interface())?;
        host.enter(|| host.configure()).with_context(|| format!("cannot configure host {number}"))?;
        Ok(host)
    }

    pub fn address(&self) -> Ipv4Addr {
        Ipv4Addr::new(10, 0, self.number, 1)
    }

    pub fn mac(&self) -> [u8; 6] {
        [2, 0, 0, 0, 0, self.number]
    }

    /// The address of the switch's side of the link.
    pub fn gateway_mac(&self) -> [u8; 6] {
        [2, 0xaa, 0, 0, 0, self.number]
    }

    pub fn port_interface(&self) -> String {
        format!("p{}", self.number)
    }

    /// Does `work` on the host. A socket that it opens stays there.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        on_own_thread(|| {
            nix::sched::setns(&self.namespace, CloneFlags::CLONE_NEWNET)?;
            work()
        })
    }

    fn wire(&self) -> io::Result<()> {
        let mut peer = LinkMessage::default();
        peer.attributes = vec![
            LinkAttribute::IfName("eth0".into()),
            LinkAttribute::Address(self.mac().into()),
            LinkAttribute::NetNsFd(self.namespace.as_raw_fd()),
        ];
        let veth = vec![LinkInfo::Kind(InfoKind::Veth), LinkInfo::Data(InfoData::Veth(InfoVeth::Peer(peer)))];
        let mut link = LinkMessage::default();
        link.attributes = vec![LinkAttribute::IfName(self.port_interface()), LinkAttribute::LinkInfo(veth)];
        create(RouteNetlinkMessage::NewLink(link))
    }

    fn configure(&self) -> Result<()> {
        // IPv6's own chatter would blur the packet counts. A kernel without IPv6 has no such file.
        let _ = std::fs::write("/proc/sys/net/ipv6/conf/eth0/disable_ipv6", "1");
        let (index, gateway) = (enable("eth0")?, Ipv4Addr::new(10, 0, self.number, 254));

        let mut address = AddressMessage::default();
        (address.header.family, address.header.index, address.header.prefix_len) = (AddressFamily::Inet, index, 24);
        address.attributes = vec![AddressAttribute::Local(self.address().into())];
        create(RouteNetlinkMessage::NewAddress(address))?;

        // The router program does not answer ARP.
        let mut neighbour = NeighbourMessage::default();
        (neighbour.header.family, neighbour.header.ifindex) = (AddressFamily::Inet, index);
        neighbour.header.state = NeighbourState::Permanent;
        neighbour.attributes = vec![
            NeighbourAttribute::Destination(NeighbourAddress::Inet(gateway)),
            NeighbourAttribute::LinkLayerAddress(self.gateway_mac().into()),
        ];
        create(RouteNetlinkMessage::NewNeighbour(neighbour))?;

        let mut route = RouteMessage::default();
        (route.header.address_family, route.header.table) = (AddressFamily::Inet, RouteHeader::RT_TABLE_MAIN);
        (route.header.protocol, route.header.kind) = (RouteProtocol::Static, RouteType::Unicast);
        route.attributes = vec![RouteAttribute::Gateway(RouteAddress::Inet(gateway)), RouteAttribute::Oif(index)];
        Ok(create(RouteNetlinkMessage::NewRoute(route))?)
    }
}
