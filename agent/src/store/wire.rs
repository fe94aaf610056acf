//! How entities are laid out as bytes, in memory and on disk. `docs/state.md` describes it, and every later release
//! must read it: change nothing here without raising the format's version.

use std::sync::Arc;

use millrace_ir::control::{Call, Count, Crc, Match, MeterConfig};
use millrace_ir::limits::MAX_WIDTH;
use millrace_ir::{ActionId, Bits};

use super::model::*;

pub(super) trait Wire: Sized {
    fn put(&self, out: &mut Vec<u8>);

    /// Takes a value from the front of `input`, or `None` if there is none.
    fn take(input: &mut &[u8]) -> Option<Self>;
}

pub(super) fn encode(value: &impl Wire) -> Vec<u8> {
    let mut out = Vec::new();
    value.put(&mut out);
    out
}

/// The value that is exactly these bytes.
pub(super) fn decode<T: Wire>(mut bytes: &[u8]) -> Option<T> {
    T::take(&mut bytes).filter(|_| bytes.is_empty())
}

impl Wire for u8 {
    fn put(&self, out: &mut Vec<u8>) {
        out.push(*self);
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        input.split_off_first().copied()
    }
}

impl Wire for u64 {
    fn put(&self, out: &mut Vec<u8>) {
        let mut rest = *self;
        while rest >= 0x80 {
            out.push(rest as u8 | 0x80);
            rest >>= 7;
        }
        out.push(rest as u8);
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = u8::take(input)?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(value);
            }
        }
        None
    }
}

/// Types that are stored as one unsigned number.
macro_rules! numbers {
    ($($type:ty: $to:expr, $from:expr;)*) => {$(
        impl Wire for $type {
            fn put(&self, out: &mut Vec<u8>) {
                u64::put(&$to(*self), out);
            }

            fn take(input: &mut &[u8]) -> Option<Self> {
                u64::take(input).and_then($from)
            }
        }
    )*};
}

numbers! {
    u16: u64::from, |n| n.try_into().ok();
    u32: u64::from, |n| n.try_into().ok();
    usize: |n| n as u64, |n| n.try_into().ok();
    bool: u64::from, |n| (n < 2).then_some(n == 1);
    f64: f64::to_bits, |n| Some(f64::from_bits(n));
    ActionId: |id: ActionId| u64::from(id.0), |n| n.try_into().ok().map(ActionId);
}

/// Types that are stored as their fields, in the order given here.
macro_rules! structs {
    ($($type:ty { $($field:ident),* })*) => {$(
        impl Wire for $type {
            fn put(&self, out: &mut Vec<u8>) {
                $(self.$field.put(out);)*
            }

            fn take(input: &mut &[u8]) -> Option<Self> {
                Some(Self { $($field: Wire::take(input)?),* })
            }
        }
    )*};
}

structs! {
    Call { action, args }
    EntryKey { fields, priority }
    Weighted<u32> { item, weight, watch, legacy }
    Weighted<Call> { item, weight, watch, legacy }
    ActionSet { actions, selection_mode, size_semantics }
    Group { members, max_size }
    Replica { port, instance, backups, legacy }
    Multicast { replicas, nodes, metadata }
    Node { instance, ports, lags }
    Session { replicas, group, class_of_service, truncate }
    DigestConfig { max_timeout_ns, max_list_size, ack_timeout_ns }
    Count { packets, bytes }
    MeterConfig { committed_per_second, committed_burst, peak_per_second, peak_burst }
    Crc { polynomial, initial, final_xor, reflect_input, reflect_output }
    Translation { type_name, number, string }
}

impl<T: Wire> Wire for Vec<T> {
    fn put(&self, out: &mut Vec<u8>) {
        self.len().put(out);
        self.iter().for_each(|item| item.put(out));
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        let count = usize::take(input).filter(|&count| count <= input.len())?;
        let mut items = Vec::with_capacity(count);
        for _ in 0..count {
            items.push(T::take(input)?);
        }
        Some(items)
    }
}

impl Wire for String {
    fn put(&self, out: &mut Vec<u8>) {
        self.len().put(out);
        out.extend_from_slice(self.as_bytes());
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        Self::from_utf8(Wire::take(input)?).ok()
    }
}

impl<T: Wire> Wire for Option<T> {
    fn put(&self, out: &mut Vec<u8>) {
        self.is_some().put(out);
        self.iter().for_each(|value| value.put(out));
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        if bool::take(input)? { T::take(input).map(Some) } else { Some(None) }
    }
}

impl<A: Wire, B: Wire> Wire for (A, B) {
    fn put(&self, out: &mut Vec<u8>) {
        self.0.put(out);
        self.1.put(out);
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        Some((A::take(input)?, B::take(input)?))
    }
}

impl Wire for Bits {
    fn put(&self, out: &mut Vec<u8>) {
        self.width().put(out);
        out.extend((0..self.width().div_ceil(8) as usize).rev().map(|i| (self.limb(i / 8) >> (i % 8 * 8)) as u8));
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        let width = u32::take(input).filter(|&width| width <= MAX_WIDTH)?;
        Bits::from_be_bytes(width, input.split_off(..width.div_ceil(8) as usize)?)
    }
}

impl Wire for Match {
    fn put(&self, out: &mut Vec<u8>) {
        let (tag, first) = match self {
            Self::Exact(value) => (0, value),
            Self::Lpm { value, .. } => (1, value),
            Self::Ternary { value, .. } => (2, value),
            Self::Range { low, .. } => (3, low),
        };
        out.push(tag);
        first.put(out);
        match self {
            Self::Exact(_) => {}
            Self::Lpm { length, .. } => length.put(out),
            Self::Ternary { mask: second, .. } | Self::Range { high: second, .. } => second.put(out),
        }
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        Some(match (u8::take(input)?, Bits::take(input)?) {
            (0, value) => Self::Exact(value),
            (1, value) => Self::Lpm { value, length: Wire::take(input)? },
            (2, value) => Self::Ternary { value, mask: Wire::take(input)? },
            (3, low) => Self::Range { low, high: Wire::take(input)? },
            _ => return None,
        })
    }
}

const TARGET_BITS: u8 = 0b111;
const ORIGIN_SHIFT: u8 = 3;
/// Set if a timeout, metadata or a role follows. Most entries have none.
const EXTRAS: u8 = 1 << 5;

impl Wire for EntryData {
    fn put(&self, out: &mut Vec<u8>) {
        let plain = self.idle_timeout_ns == 0 && self.controller_metadata == 0 && self.metadata.is_empty();
        let extras = if plain && self.role.is_none() { 0 } else { EXTRAS };
        let origin = match self.origin {
            Origin::Written => 0,
            Origin::Initial => 1,
            Origin::Constant => 2,
        };
        fn tagged(tag: u8, value: &impl Wire, out: &mut Vec<u8>) {
            out.push(tag);
            value.put(out);
        }
        let flags = extras | origin << ORIGIN_SHIFT;
        match &self.target {
            None => out.push(flags),
            Some(Target::Call(call)) => tagged(flags | 1, call, out),
            Some(Target::Member(id)) => tagged(flags | 2, id, out),
            Some(Target::Group(id)) => tagged(flags | 3, id, out),
            Some(Target::Set(set)) => tagged(flags | 4, set, out),
        }
        if extras != 0 {
            self.idle_timeout_ns.put(out);
            self.metadata.put(out);
            self.controller_metadata.put(out);
            self.role.as_deref().map(String::from).put(out);
        }
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        let flags = u8::take(input)?;
        let target = match flags & TARGET_BITS {
            0 => None,
            1 => Some(Target::Call(Wire::take(input)?)),
            2 => Some(Target::Member(Wire::take(input)?)),
            3 => Some(Target::Group(Wire::take(input)?)),
            4 => Some(Target::Set(Wire::take(input)?)),
            _ => return None,
        };
        let origins = [Origin::Written, Origin::Initial, Origin::Constant];
        let origin = *origins.get(usize::from((flags & !EXTRAS) >> ORIGIN_SHIFT))?;
        let mut data = Self { target, origin, ..Self::default() };
        if flags & EXTRAS != 0 {
            data.idle_timeout_ns = Wire::take(input)?;
            data.metadata = Wire::take(input)?;
            data.controller_metadata = Wire::take(input)?;
            data.role = <Option<String> as Wire>::take(input)?.map(Arc::from);
        }
        Some(data)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The stored fixture has no record of this kind.
    #[test]
    fn a_translation_is_laid_out_as_documented() {
        let translation = Translation { type_name: "t".into(), number: Bits::new(10, 1023), string: b"ab".to_vec() };
        let bytes = [1, b't', 10, 0x03, 0xff, 2, b'a', b'b'];
        assert_eq!(encode(&translation), bytes);
        assert_eq!(decode(&bytes), Some(translation));
    }
}
