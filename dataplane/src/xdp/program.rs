//! The XDP program of `ebpf/`: one instance for each port, and the link that holds it on the interface.

use std::io;
use std::net::IpAddr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};

use aya::maps::lpm_trie::Key;
use aya::maps::{Array, LpmTrie, Map, MapData, PerCpuArray, XskMap};
use aya::programs::{ProgramFd, Xdp};
use aya::{Ebpf, EbpfLoader};
use millrace_protocol::{MAX_PASS_RULES, PassRule};

use super::socket::Socket;

#[path = "../../../ebpf/src/abi.rs"]
mod abi;

/// On one port.
pub const MAX_QUEUES: u32 = 1024;

/// Making one parses the kernel's type information, which is slow, so it is made once.
pub struct Loader(EbpfLoader<'static>);

pub struct Program {
    fd: ProgramFd,
    sockets: XskMap<MapData>,
    rules: LpmTrie<MapData, abi::RuleKey, u8>,
    kinds: Array<MapData, u8>,
    counts: PerCpuArray<MapData, u64>,
}

impl Loader {
    pub fn new() -> Self {
        let mut loader = EbpfLoader::new();
        // While rules are replaced, the old and the new are in the map together.
        loader.btf(None).map_max_entries("SOCKETS", MAX_QUEUES).map_max_entries("RULES", 2 * MAX_PASS_RULES as u32);
        Self(loader)
    }

    pub fn load(&mut self) -> io::Result<Program> {
        fn map<T: TryFrom<Map, Error = aya::maps::MapError>>(object: &mut Ebpf, name: &str) -> io::Result<T> {
            object.take_map(name).expect("the object has this map").try_into().map_err(io::Error::other)
        }
        let bytes = aya::include_bytes_aligned!("../../../ebpf/millrace.o");
        let mut object = self.0.load(bytes).map_err(io::Error::other)?;
        let program = object.program_mut("millrace").expect("the object has this program");
        let program: &mut Xdp = program.try_into().map_err(io::Error::other)?;
        program.load().map_err(io::Error::other)?;
        Ok(Program {
            fd: program.fd().map_err(io::Error::other)?.try_clone()?,
            sockets: map(&mut object, "SOCKETS")?,
            rules: map(&mut object, "RULES")?,
            kinds: map(&mut object, "KINDS")?,
            counts: map(&mut object, "COUNTS")?,
        })
    }
}

/// A rule's length in bits, and its key with the bits past that length cleared.
fn key(rule: &PassRule) -> (u32, abi::RuleKey) {
    let (kind, value, bits) = match *rule {
        PassRule::EtherType(ether_type) => (abi::ETHER_TYPE, u128::from(ether_type) << 112, 16),
        PassRule::Mac(mac) => (abi::MAC, mac.iter().fold(0, |value, &byte| value << 8 | u128::from(byte)) << 80, 48),
        PassRule::Prefix(IpAddr::V4(address), bits) => (abi::IPV4, u128::from(address.to_bits()) << 96, bits.into()),
        PassRule::Prefix(IpAddr::V6(address), bits) => (abi::IPV6, address.to_bits(), bits.into()),
    };
    let mut key = [kind; _];
    key[1..].copy_from_slice(&(value & !u128::MAX.unbounded_shr(bits)).to_be_bytes());
    (8 + bits, key)
}

impl Program {
    /// Steers a queue's frames to `socket`, or without one drops them.
    pub fn steer(&mut self, queue: u32, socket: Option<&Socket>) -> io::Result<()> {
        match socket {
            Some(socket) => self.sockets.set(queue, socket.as_raw_fd(), 0),
            None => self.sockets.unset(queue),
        }
        .map_err(io::Error::other)
    }

    /// Replaces the pass rules. A rule that is in both the old and the new never ceases to apply.
    pub fn set_rules(&mut self, rules: &[PassRule]) -> io::Result<()> {
        let keys: Vec<_> = rules.iter().map(key).collect();
        let mut replace = || {
            let old = self.rules.keys().collect::<Result<Vec<_>, _>>()?;
            keys.iter().try_for_each(|&(bits, key)| self.rules.insert(&Key::new(bits, key), 1, 0))?;
            self.kinds.set(0, keys.iter().fold(0, |kinds, (_, key)| kinds | key[0]), 0)?;
            let mut stale = old.iter().filter(|old| !keys.contains(&(old.prefix_len(), old.data())));
            stale.try_for_each(|old| self.rules.remove(old))
        };
        replace().map_err(io::Error::other)
    }

    /// The frames given to the host.
    pub fn passed(&self) -> u64 {
        self.count(abi::PASSED)
    }

    /// The frames dropped because their queue had no socket.
    pub fn unsteered(&self) -> u64 {
        self.count(abi::NO_SOCKET)
    }

    fn count(&self, index: u32) -> u64 {
        self.counts.get(&index, 0).map_or(0, |counts| counts.iter().sum())
    }
}

/// Holds a program on an interface, until the last descriptor of the link closes.
///
/// It is made with system calls of our own because aya keeps a link's descriptor to itself, and systemd needs it.
pub struct Link(pub OwnedFd);

const BPF_LINK_CREATE: libc::c_int = 28;
const BPF_LINK_UPDATE: libc::c_int = 29;
const BPF_LINK_DETACH: libc::c_int = 34;
const BPF_XDP: u32 = 37;
const XDP_FLAGS_SKB_MODE: u32 = 1 << 1;
const XDP_FLAGS_DRV_MODE: u32 = 1 << 2;

fn bpf<const WORDS: usize>(command: libc::c_int, attributes: [u32; WORDS]) -> io::Result<libc::c_long> {
    // SAFETY: the three commands used here take only integers, and read no more bytes than they are told.
    Ok(nix::errno::Errno::result(unsafe { libc::syscall(libc::SYS_bpf, command, attributes.as_ptr(), WORDS * 4) })?)
}

fn number(fd: BorrowedFd) -> u32 {
    fd.as_raw_fd() as u32
}

impl Link {
    /// Attaches in the driver or, if `generic`, after it.
    pub fn create(program: &Program, interface: u32, generic: bool) -> io::Result<Self> {
        let mode = if generic { XDP_FLAGS_SKB_MODE } else { XDP_FLAGS_DRV_MODE };
        let fd = bpf(BPF_LINK_CREATE, [number(program.fd.as_fd()), interface, BPF_XDP, mode])?;
        // SAFETY: the call returned a new descriptor.
        Ok(Self(unsafe { OwnedFd::from_raw_fd(fd as _) }))
    }

    /// Swaps in another program, with no moment between the two.
    pub fn update(&self, program: &Program) -> io::Result<()> {
        bpf(BPF_LINK_UPDATE, [number(self.0.as_fd()), number(program.fd.as_fd())]).map(drop)
    }

    /// Takes the program off the interface now, whoever else holds the link.
    pub fn detach(self) {
        // It fails only if the interface is gone.
        let _ = bpf(BPF_LINK_DETACH, [number(self.0.as_fd())]);
    }
}
