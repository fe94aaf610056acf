//! Tells versions of a file apart. Fingerprints are stored and exported, so every release must give the same ones.

/// 64-bit FNV-1a of the parts, one after another.
pub fn fingerprint(parts: &[&[u8]]) -> u64 {
    let step = |hash: u64, byte: &u8| (hash ^ u64::from(*byte)).wrapping_mul(0x100_0000_01b3);
    parts.iter().copied().flatten().fold(0xcbf2_9ce4_8422_2325, step)
}

#[cfg(test)]
mod tests {
    #[test]
    fn it_is_fnv_1a() {
        assert_eq!(super::fingerprint(&[b"foo", b"bar"]), 0x8594_4171_f739_67e8);
    }
}
