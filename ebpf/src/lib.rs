//! The XDP program: a frame goes to the AF_XDP socket of its queue, unless a rule gives it to the host.
//!
//! Each port has its own instance and maps. A queue without a socket drops, so the host's stack sees nothing
//! of a port whose dataplane has died. Frames are read through a helper and never through packet pointers,
//! which older verifiers let only `CAP_PERFMON` compare.
#![no_std]

mod abi;

use aya_ebpf::bindings::xdp_action::{XDP_DROP, XDP_PASS};
use aya_ebpf::helpers::generated::bpf_xdp_load_bytes;
use aya_ebpf::macros::{map, xdp};
use aya_ebpf::maps::lpm_trie::Key;
use aya_ebpf::maps::{Array, LpmTrie, PerCpuArray, XskMap};
use aya_ebpf::programs::XdpContext;

/// Sockets by queue. The loader sets the size.
#[map]
static SOCKETS: XskMap = XskMap::with_max_entries(1, 0);
/// The pass rules. The loader sets the size.
#[map]
static RULES: LpmTrie<abi::RuleKey, u8> = LpmTrie::with_max_entries(1, 0);
/// The kinds of rule in `RULES`, so that a port pays only for the lookups that can match.
#[map]
static KINDS: Array<u8> = Array::with_max_entries(1, 0);
#[map]
static COUNTS: PerCpuArray<u64> = PerCpuArray::with_max_entries(2, 0);

const VLAN_TYPES: [u16; 2] = [0x8100, 0x88a8];

#[xdp(frags)]
fn millrace(context: XdpContext) -> u32 {
    let kinds = KINDS.get(0).copied().unwrap_or(0);
    if kinds != 0 && is_for_host(&context, kinds) {
        count(abi::PASSED);
        return XDP_PASS;
    }
    SOCKETS.redirect(context.rx_queue_index(), 0).unwrap_or_else(|_| {
        count(abi::NO_SOCKET);
        XDP_DROP
    })
}

#[inline(always)]
fn is_for_host(context: &XdpContext, kinds: u8) -> bool {
    let matches = |kind, offset, len| kinds & kind != 0 && has_rule(context, kind, offset, len);
    if matches(abi::MAC, 0, 6) {
        return true;
    }
    let mut offset = 12;
    // The outer type, then the types inside up to two VLAN tags.
    for _ in 0..3 {
        if matches(abi::ETHER_TYPE, offset, 2) {
            return true;
        }
        let mut bytes = [0; 2];
        if !load(context, offset, &mut bytes) {
            return false;
        }
        match u16::from_be_bytes(bytes) {
            0x0800 => return matches(abi::IPV4, offset + 2 + 16, 4),
            0x86dd => return matches(abi::IPV6, offset + 2 + 24, 16),
            tag if tag == VLAN_TYPES[0] || tag == VLAN_TYPES[1] => offset += 4,
            _ => return false,
        }
    }
    false
}

/// Whether a rule of `kind` covers the `len` bytes at `offset`.
#[inline(always)]
fn has_rule(context: &XdpContext, kind: u8, offset: u32, len: usize) -> bool {
    let mut key = Key::new(8 * (1 + len as u32), [0; size_of::<abi::RuleKey>()]);
    key.data[0] = kind;
    key.data.get_mut(1..=len).is_some_and(|value| load(context, offset, value)) && RULES.get(&key).is_some()
}

#[inline(always)]
fn load(context: &XdpContext, offset: u32, into: &mut [u8]) -> bool {
    // SAFETY: the helper writes at most `into.len()` bytes, and checks the range against the frame.
    unsafe { bpf_xdp_load_bytes(context.ctx, offset, into.as_mut_ptr().cast(), into.len() as u32) == 0 }
}

#[inline(always)]
fn count(index: u32) {
    if let Some(count) = COUNTS.get_ptr_mut(index) {
        // SAFETY: the value belongs to this CPU, on which XDP programs do not nest.
        unsafe { *count += 1 };
    }
}

#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 11] = *b"Apache-2.0\0";

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}
