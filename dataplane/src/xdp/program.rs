//! The XDP program of `ebpf/`, and its maps. Each port has an instance of its own.

use std::io;
use std::net::IpAddr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use aya::maps::lpm_trie::Key;
use aya::maps::{Array, LpmTrie, Map, MapData, PerCpuArray, XskMap};
use aya::programs::{ProgramFd, Xdp};
use aya::{Ebpf, EbpfLoader};
use millrace_protocol::{KernelStatistics, MAX_PASS_RULES, PassRule};

use super::socket::Socket;

#[path = "../../../ebpf/src/abi.rs"]
mod abi;

/// On one port.
pub const MAX_QUEUES: u32 = 1024;

/// Whether the loaded program with this id is this release's. Without `CAP_SYS_ADMIN` the kernel does not say.
///
/// aya names no program that is loaded with the dataplane's few capabilities, so this goes by the kernel's hash of
/// the instructions, beside a copy that is loaded for a moment and attached to nothing.
pub fn is_switch_program(id: u32) -> bool {
    let tag_of_ours = || {
        let mut object = Loader::new().load_object().ok()?;
        Some(program_of(&mut object).ok()?.info().ok()?.tag())
    };
    let found = aya::programs::loaded_programs().flatten().find(|program| program.id() == id);
    found.is_some_and(|program| tag_of_ours() == Some(program.tag()))
}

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

    fn load_object(&mut self) -> io::Result<Ebpf> {
        let bytes = aya::include_bytes_aligned!("../../../ebpf/millrace.o");
        let mut object = self.0.load(bytes).map_err(io::Error::other)?;
        program_of(&mut object)?.load().map_err(io::Error::other)?;
        Ok(object)
    }

    pub fn load(&mut self) -> io::Result<Program> {
        fn map<T: TryFrom<Map, Error = aya::maps::MapError>>(object: &mut Ebpf, name: &str) -> io::Result<T> {
            object.take_map(name).expect("the object has this map").try_into().map_err(io::Error::other)
        }
        let mut object = self.load_object()?;
        Ok(Program {
            fd: program_of(&mut object)?.fd().map_err(io::Error::other)?.try_clone()?,
            sockets: map(&mut object, "SOCKETS")?,
            rules: map(&mut object, "RULES")?,
            kinds: map(&mut object, "KINDS")?,
            counts: map(&mut object, "COUNTS")?,
        })
    }
}

fn program_of(object: &mut Ebpf) -> io::Result<&mut Xdp> {
    object.program_mut("millrace").expect("the object has this program").try_into().map_err(io::Error::other)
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

    /// Adds the frames that were given to the host, and those that had no socket.
    pub fn add_statistics(&self, total: &mut KernelStatistics) {
        let count = |index| self.counts.get(&index, 0).map_or(0, |per_core| per_core.iter().sum());
        total.passed += count(abi::PASSED);
        total.no_socket += count(abi::NO_SOCKET);
    }
}

impl AsFd for Program {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.fd.as_fd()
    }
}
