//! Hashes and checksums.

use millrace_ir::schema::{CustomHash, HashKind, Info};
use millrace_ir::{Algorithm, Expr, Hash, HashData, HashId, HashInput, HeaderId, Statement, VarId};

use super::{Code, concat};

/// An input that is never left out.
pub fn always(value: Expr) -> HashInput {
    HashInput { when: true.into(), data: HashData::Value(value) }
}

/// The bytes that the parser has not consumed.
pub fn payload() -> HashInput {
    HashInput { when: true.into(), data: HashData::Payload }
}

/// An algorithm with what it is to hash.
#[derive(Clone)]
pub struct Calculation {
    pub algorithm: Algorithm,
    pub inputs: Vec<HashInput>,
}

/// Where the zeros go that make the input of a hash whole bytes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Padding {
    /// As in PSA.
    Left,
    /// As in v1model.
    Right,
}

/// `base + hash % max`, or `base` if `max` is zero, in `width` bits. All are unsigned, and of any width.
pub fn hash_in_range(hash: Expr, base: Expr, max: Expr, width: u32) -> Expr {
    let offset = match max.as_const() {
        Some(max) if max.is_zero() => Expr::zero(0),
        Some(max) if max.significant_bits() > hash.width => hash,
        Some(max) if max.count_ones() == 1 => hash.slice(0, max.significant_bits() - 1),
        Some(max) => hash.clone() % max.resize(hash.width).into(),
        None => {
            let common = hash.width.max(max.width);
            Expr::select(max.clone().is_nonzero(), hash.resize(common) % max.resize(common), Expr::zero(common))
        }
    };
    base.resize(width) + offset.resize(width)
}

impl Code {
    /// The algorithm that BMv2 calls `name`. One whose parameters can be set is declared as `instance`.
    pub fn algorithm(&mut self, name: &str, instance: &str) -> Result<Algorithm, String> {
        let kind = match name {
            "crc16" => return Ok(Algorithm::Crc16),
            "crc32" => return Ok(Algorithm::Crc32),
            "crcCCITT" => return Ok(Algorithm::CrcCcitt),
            "csum16" | "cksum16" => return Ok(Algorithm::Csum16),
            "xor16" => return Ok(Algorithm::Xor16),
            "xor32" => return Ok(Algorithm::Xor32),
            "identity" => return Ok(Algorithm::Identity),
            "xxh64" | "bmv2_hash" => return Ok(Algorithm::Xxh64),
            "hash_ex" => return Ok(Algorithm::HashEx),
            "round_robin" => return Ok(Algorithm::RoundRobin),
            "random" => return Ok(Algorithm::Random),
            "crc8_custom" => HashKind::Crc(8),
            "crc16_custom" => HashKind::Crc(16),
            "crc32_custom" => HashKind::Crc(32),
            "crc64_custom" => HashKind::Crc(64),
            "toeplitz" => HashKind::Toeplitz,
            "round_robin_consistent" => {
                return Err(format!("hash algorithm `{name}` is not supported: it needs memory for every flow"));
            }
            _ => return Err(format!("unknown hash algorithm `{name}`")),
        };
        let hashes = &mut self.schema.hashes;
        let index = hashes.iter().position(|hash| hash.kind == kind && hash.info.name == instance);
        Ok(Algorithm::Custom(HashId::new(index.unwrap_or_else(|| {
            hashes.push(CustomHash { info: Info::named(instance), kind });
            hashes.len() - 1
        }))))
    }

    /// A variable as an input. A field of a header is left out while the header is invalid.
    pub fn field_input(&self, field: VarId) -> HashInput {
        let when = self.owner(field).map_or(true.into(), |header| self.is_valid(header));
        HashInput { when, data: self.varbit(field).map_or(HashData::Value(self.read(field)), HashData::Varbit) }
    }

    pub fn header_inputs(&self, header: HeaderId) -> Vec<HashInput> {
        self.headers[header.index()].fields.iter().map(|&field| self.field_input(field)).collect()
    }

    /// The hash, in as many bits as the algorithm yields.
    pub fn hash(&mut self, Calculation { algorithm, inputs }: Calculation, padding: Padding) -> Expr {
        let width = match algorithm {
            Algorithm::Crc16 | Algorithm::CrcCcitt | Algorithm::Csum16 | Algorithm::Xor16 => 16,
            Algorithm::Crc32 | Algorithm::Xor32 => 32,
            Algorithm::Custom(id) => match self.schema.hashes[id.index()].kind {
                HashKind::Crc(width) => width,
                HashKind::Toeplitz => 32,
            },
            _ => 64,
        };
        self.work += inputs.len() as u64;
        let into = self.variable("", 64);
        self.push(Statement::Hash(Hash { algorithm, inputs, pad_left: padding == Padding::Left, into }));
        self.read(into).slice(0, width)
    }

    /// If `condition` holds and the hash is not `expected`, sets `error` to 1.
    pub fn verify_checksum(&mut self, condition: Expr, calculation: Calculation, expected: Expr, error: VarId) {
        let after = self.begin_hidden_if(condition);
        let sum = self.hash(calculation, Padding::Right);
        let width = sum.width.max(expected.width);
        self.assign_if(!sum.resize(width).equals(expected.resize(width)), error, true.into());
        self.continue_in(after);
    }

    /// If `condition` holds, assigns the hash to `target`.
    pub fn update_checksum(&mut self, condition: Expr, calculation: Calculation, target: VarId) {
        let after = self.begin_hidden_if(condition);
        let sum = self.hash(calculation, Padding::Right);
        self.assign(target, sum);
        self.continue_in(after);
    }

    /// PSA's `InternetChecksum.add`. `state` is a variable of 16 bits: `clear` zeroes it and `get` is its complement.
    pub fn checksum_add(&mut self, state: VarId, data: Vec<HashInput>) {
        let inputs = std::iter::once(always(self.read(state))).chain(data).collect();
        let sum = !self.hash(Calculation { algorithm: Algorithm::Csum16, inputs }, Padding::Right);
        self.assign(state, sum);
    }

    /// PSA's `InternetChecksum.subtract`.
    pub fn checksum_subtract(&mut self, state: VarId, data: &[Expr]) {
        let data = concat(data);
        let padding = Expr::zero(data.width.wrapping_neg() % 16);
        self.checksum_add(state, vec![always(!data.concat(padding))]);
    }
}
