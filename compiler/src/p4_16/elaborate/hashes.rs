//! The inputs of hashes, and PSA's `Checksum` and `InternetChecksum`, which take their data in several calls.

use millrace_ir::{Algorithm, Expr, HashData, HashInput, VarId};

use super::instance::Instance;
use super::value::Value;
use super::{Elaborator, Result};
use crate::lower::{Calculation, Padding, always, concat};

impl Elaborator<'_> {
    pub(super) fn new_checksum(&mut self, algorithm: Algorithm, name: &str) -> Result<Instance> {
        let width = match algorithm {
            Algorithm::Csum16 | Algorithm::Crc16 => 16,
            Algorithm::Crc32 => 32,
            _ => return self.unsupported("a `Checksum` other than CRC16, CRC32 or ONES_COMPLEMENT16"),
        };
        Ok(Instance::Checksum(algorithm, self.code.variable(name, width)))
    }

    /// `state` is zero when clear. It is the CRC so far, or the ones' complement sum.
    pub(super) fn checksum(
        &mut self,
        algorithm: Algorithm,
        state: VarId,
        method: &str,
        arguments: &[Value],
        width: u32,
    ) -> Result<Option<Value>> {
        let sum = self.code.read(state);
        let is_internet = algorithm == Algorithm::Csum16;
        match (method, arguments) {
            ("get" | "get_state", []) => {
                let result = if is_internet && method == "get" { !sum } else { sum };
                return Ok(Some(Value::Bits(self.code.temporary(result.resize(width)))));
            }
            ("clear", []) => self.code.assign(state, Expr::zero(1)),
            ("set_state", [value]) => self.assign(&Value::Var(state), value)?,
            ("add" | "update", [data]) if is_internet => {
                self.hash_inputs(data).map(|data| self.code.checksum_add(state, data))?
            }
            ("subtract", [data]) => self.leaf_bits(data).map(|data| self.code.checksum_subtract(state, &data))?,
            ("update", [data]) => self.leaf_bits(data).map(|data| self.extend_crc(algorithm, state, concat(&data)))?,
            _ => return Ok(None),
        }
        Ok(Some(Value::Nothing))
    }

    /// A reflected CRC whose initial value equals its final XOR goes on from an earlier result when that result is
    /// XORed into the first bytes of the new data, low byte first. What does not fit there is XORed into the outcome.
    fn extend_crc(&mut self, algorithm: Algorithm, state: VarId, data: Expr) {
        let before = self.code.read(state);
        let width = data.width.next_multiple_of(8);
        let used = width.min(before.width);
        let bytes: Vec<_> = (0..used).step_by(8).map(|low| before.clone().slice(low, 8)).collect();
        let data = data.resize(width) ^ concat(&bytes).concat(Expr::zero(width - used));
        let crc = self.code.hash(Calculation { algorithm, inputs: vec![always(data)] }, Padding::Left);
        self.code.assign(state, crc ^ (before >> Expr::constant(32, used.into())));
    }

    /// v1model leaves out the fields of invalid headers, and PSA does not.
    pub(super) fn hash_inputs(&mut self, data: &Value) -> Result<Vec<HashInput>> {
        let input = |leaf: Value| {
            let input = match leaf {
                Value::Var(var) => self.code.field_input(var),
                Value::Varbit(varbit) => {
                    HashInput { data: HashData::Varbit(varbit), ..self.code.field_input(varbit.value) }
                }
                _ => always(self.bits(&leaf)?),
            };
            Ok(if self.is_psa() { HashInput { when: true.into(), ..input } } else { input })
        };
        data.leaves().into_iter().map(input).collect()
    }

    pub(super) fn hash(&mut self, algorithm: Algorithm, data: &Value) -> Result<Expr> {
        let inputs = self.hash_inputs(data)?;
        let padding = if self.is_psa() { Padding::Left } else { Padding::Right };
        Ok(self.code.hash(Calculation { algorithm, inputs }, padding))
    }
}
