//! The Rust functions that compiled code calls. Every argument and result is one word.
//!
//! They share one safety contract: `lower` passes the running context, and pointers with their true lengths, either to
//! the current packet or to scratch memory in the worker's frame that nothing else refers to.

use std::slice::{from_raw_parts, from_raw_parts_mut};

use millrace_ir::{Bits, MeterId, ProfileId, ValueSetId};

use super::{Code, wide};
use crate::Packet;
use crate::hash::of_two_words;
use crate::run::Context;

macro_rules! helpers {
    ($($variant:ident $function:ident,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub(super) enum Helper {
            $($variant,)*
        }

        impl Helper {
            pub fn address(self) -> *const () {
                match self {
                    $(Self::$variant => $function as *const (),)*
                }
            }
        }
    };
}

helpers! {
    Copy copy, Clear clear, Wide wide, ReadVarbit read_varbit, Spill spill,
    Hash hash, ShortCrc of_two_words, StatefulHash hash, PushBits push_bits, PushLimbs push_limbs, PushBytes push_bytes, FinishHash finish_hash,
    Follow follow, InValueSet in_value_set, Random random, Meter meter, ReadRegister read_register,
    WriteRegister write_register, BeginAtomic begin_atomic, EndAtomic end_atomic, Notify notify, Spawn spawn,
}

impl Helper {
    /// Whether it changes nothing but scratch memory, so that the scout may call it.
    pub fn is_harmless(self) -> bool {
        matches!(self, Self::Wide | Self::ReadVarbit | Self::Hash | Self::ShortCrc | Self::Follow | Self::InValueSet)
    }

    pub fn reads_clock(self) -> bool {
        self == Self::Meter
    }
}

/// What `meter` gives for a cell that does not exist.
pub(super) const NO_COLOUR: u64 = u64::MAX;

fn code<'a>(context: &Context<'a>) -> &'a Code {
    context.instance.code.as_ref().expect("only compiled code calls helpers")
}

unsafe extern "C" fn copy(to: *mut u8, from: *const u8, len: usize) {
    // SAFETY: the module's contract.
    unsafe { to.copy_from_nonoverlapping(from, len) }
}

unsafe extern "C" fn clear(start: *mut u8, len: usize) {
    // SAFETY: the module's contract.
    unsafe { start.write_bytes(0, len) }
}

/// The operands and then the result lie one after another.
unsafe extern "C" fn wide(operation: usize, words: *mut u64, limbs: usize) {
    // SAFETY: the module's contract.
    let (a, rest) = unsafe { from_raw_parts_mut(words, limbs * 3) }.split_at_mut(limbs);
    let (b, result) = rest.split_at_mut(limbs);
    wide::evaluate(wide::OPERATIONS[operation], a, b, result);
}

/// Puts `len` bytes, which start `skip` bits into `from`, at the high end of a value of `width` bits.
unsafe extern "C" fn read_varbit(from: *const u8, skip: u32, len: usize, into: *mut u64, width: u32) {
    // SAFETY: the module's contract; the one byte more is in the packet or its tailroom.
    let (bytes, limbs) = unsafe { (from_raw_parts(from, len + 1), from_raw_parts_mut(into, Bits::limbs_for(width))) };
    limbs.fill(0);
    for (pair, place) in bytes.windows(2).zip((0..width as usize / 8).rev()) {
        let byte = u16::from_be_bytes([pair[0], pair[1]]) << skip >> 8;
        limbs[place / 8] |= u64::from(byte) << (place % 8 * 8);
    }
}

unsafe extern "C" fn spill(context: &mut Context, data: *mut u8, len: u32) -> *mut u8 {
    // SAFETY: the module's contract.
    unsafe { context.spill(data, len) }
}

unsafe extern "C" fn hash(context: &mut Context, algorithm: usize, bytes: *const u8, len: usize) -> u64 {
    // SAFETY: the module's contract.
    context.hash(code(context).operands.algorithms[algorithm], unsafe { from_raw_parts(bytes, len) })
}

extern "C" fn push_bits(context: &mut Context, value: u64, bits: u32) {
    context.local.hash_input.push(value, bits);
}

unsafe extern "C" fn push_limbs(context: &mut Context, limbs: *const u64, width: u32, bits: u32) {
    // SAFETY: the module's contract.
    context.local.hash_input.push_limbs(unsafe { from_raw_parts(limbs, Bits::limbs_for(width)) }, width, bits);
}

unsafe extern "C" fn push_bytes(context: &mut Context, bytes: *const u8, len: usize) {
    // SAFETY: the module's contract.
    context.local.hash_input.push_bytes(unsafe { from_raw_parts(bytes, len) });
}

extern "C" fn finish_hash(context: &mut Context, algorithm: usize, pad_left: u64) -> u64 {
    context.finish_hash(code(context).operands.algorithms[algorithm], pad_left != 0)
}

unsafe extern "C" fn follow(context: &mut Context, profile: u32, record: u32, selector: u64) -> u64 {
    // SAFETY: the code has just looked the record up, in the context's views.
    unsafe { context.rules().follow(ProfileId(profile), record, selector) }.into()
}

/// The key's limbs are followed by as many of the mask.
unsafe extern "C" fn in_value_set(context: &mut Context, set: u32, words: *const u64, limbs: usize) -> u64 {
    // SAFETY: the module's contract.
    let (key, care) = unsafe { from_raw_parts(words, limbs * 2) }.split_at(limbs);
    let keys = &context.instance.program.schema.value_sets[set as usize].keys;
    context.rules().in_value_set(ValueSetId(set), keys, key, care).into()
}

extern "C" fn random(context: &mut Context) -> u64 {
    context.local.random.u64(..)
}

extern "C" fn meter(context: &mut Context, meter: u32, cell: u64, before: u64, bytes: u64) -> u64 {
    context.meter(MeterId(meter), cell, before, bytes).unwrap_or(NO_COLOUR)
}

unsafe extern "C" fn read_register(context: &mut Context, register: usize, cell: u32, into: *mut u64) {
    let registers = &context.instance.state.registers[register];
    // SAFETY: the module's contract.
    let limbs = unsafe { from_raw_parts_mut(into, registers.initial.limbs().len()) };
    context.shared.lock.hold_if(!context.holds_lock, || registers.read(cell, limbs));
}

unsafe extern "C" fn write_register(context: &mut Context, register: usize, cell: u32, from: *const u64) {
    let registers = &context.instance.state.registers[register];
    // SAFETY: the module's contract.
    let limbs = unsafe { from_raw_parts(from, registers.initial.limbs().len()) };
    context.shared.lock.hold_if(!context.holds_lock, || registers.write(cell, limbs));
}

extern "C" fn begin_atomic(context: &mut Context) {
    context.begin_atomic();
}

extern "C" fn end_atomic(context: &mut Context) {
    context.end_atomic();
}

unsafe extern "C" fn notify(context: &mut Context, words: *const u64, len: usize) {
    // SAFETY: the module's contract.
    context.sink.notice(unsafe { from_raw_parts(words, len) });
}

unsafe extern "C" fn spawn(context: &mut Context, packet: &Packet, route: usize, to: u32, priority: u32) {
    let code = code(context);
    let route = code.operands.routes[route];
    // SAFETY: the code has just saved this entry's words there, in the worker's frame.
    let state = unsafe { from_raw_parts(context.frame.add(code.saved).cast(), code.state_words[route.entry]) };
    context.spawn(route, to, priority, packet.bytes(), state);
}
