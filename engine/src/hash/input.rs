//! Packs values bit by bit into bytes.

/// A string of bits that grows at its end. Within the capacity that it was given, it does not allocate.
#[derive(Default)]
pub(crate) struct BitWriter {
    bytes: Vec<u8>,
    /// The bits at the end of the last byte that are not written yet, and zero.
    spare: u32,
}

impl BitWriter {
    pub fn with_capacity(bytes: usize) -> Self {
        Self { bytes: Vec::with_capacity(bytes + 8), spare: 0 }
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.spare = 0;
    }

    /// Appends `value`, which fits in `bits`, at most 64.
    pub fn push(&mut self, value: u64, bits: u32) {
        if bits == 0 {
            return;
        }
        let (held, held_bits) = if self.spare == 0 { (0, 0) } else { (self.bytes.pop().unwrap_or(0), 8 - self.spare) };
        let total = held_bits + bits;
        let joined = u128::from(held) << 120 | u128::from(value) << (128 - total);
        self.bytes.extend_from_slice(&joined.to_be_bytes()[..total.div_ceil(8) as usize]);
        self.spare = total.wrapping_neg() % 8;
    }

    /// Appends the first `bits` bits of a value of `width` bits, whose limbs come least significant first.
    pub fn push_limbs(&mut self, limbs: &[u64], width: u32, mut bits: u32) {
        for (index, &limb) in limbs.iter().enumerate().rev() {
            let has = (width - index as u32 * 64).min(64);
            let take = has.min(bits);
            self.push(limb.unbounded_shr(has - take), take);
            bits -= take;
        }
    }

    pub fn push_bytes(&mut self, bytes: &[u8]) {
        match self.spare {
            0 => self.bytes.extend_from_slice(bytes),
            _ => bytes.iter().for_each(|&byte| self.push(byte.into(), 8)),
        }
    }

    /// The bits so far, with zeros before or after them to fill the last byte.
    pub fn padded(&mut self, pad_left: bool) -> &[u8] {
        let spare = std::mem::take(&mut self.spare);
        if pad_left && spare != 0 {
            let mut before = 0;
            for byte in &mut self.bytes {
                (*byte, before) = ((u16::from_be_bytes([before, *byte]) >> spare) as u8, *byte);
            }
        }
        &self.bytes
    }
}
