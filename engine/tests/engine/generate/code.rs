//! Random parsers, controls and deparsers.

use millrace_ir::{
    Algorithm, Apply, BlockId, CounterId, DigestId, DropReason, Expr, Hash, HashData, HashId, HashInput, HeaderId,
    MeterId, Read, RegisterId, Statement, TableId, Terminator, ValueSetId, VarId,
};

use super::{Generator, bits, width};

const ALGORITHMS: [Algorithm; 14] = [
    Algorithm::Crc16,
    Algorithm::Crc32,
    Algorithm::CrcCcitt,
    Algorithm::Csum16,
    Algorithm::Csum16,
    Algorithm::Xor16,
    Algorithm::Xor32,
    Algorithm::Identity,
    Algorithm::Xxh64,
    Algorithm::HashEx,
    Algorithm::RoundRobin,
    Algorithm::Random,
    Algorithm::Custom(HashId(0)),
    Algorithm::Custom(HashId(1)),
];

impl Generator {
    fn any_var(&mut self) -> VarId {
        self.vars[self.rng.usize(..self.vars.len())]
    }

    fn any_header(&mut self) -> HeaderId {
        HeaderId::new(self.rng.usize(..self.b.headers.len()))
    }

    pub(super) fn parser(&mut self, entry: BlockId) {
        let headers = self.b.headers.len();
        let states: Vec<_> = [entry].into_iter().chain((0..=headers).map(|_| self.b.block())).collect();
        let accept = states[headers + 1];
        for (index, &state) in states[..=headers].iter().enumerate() {
            self.b.switch_to(state);
            let read = match self.rng.u8(..10) {
                _ if index == headers => Read::Advance(self.expr(2, 0)),
                0 => Read::Lookahead { offset: self.rng.u32(..40), into: self.any_var() },
                1 => Read::Require(self.expr(7, 0)),
                _ => Read::Extract { header: HeaderId::new(index), varbit_bytes: self.expr(5, 0) },
            };
            // A loop is safe only where each turn consumes something.
            let earliest =
                if matches!(read, Read::Extract { .. }) && self.rng.u8(..8) == 0 { index } else { index + 1 };
            let then = self.b.block();
            self.b.terminate(Terminator::Read { read, then, too_short: accept });
            self.b.switch_to(then);
            if self.rng.u8(..4) == 0 {
                self.statement(0);
            }
            let cases = (0..self.rng.u64(..7)).map(|case| (case * 3 % 5, self.pick(&states[earliest..]))).collect();
            let width = self.pick(&[4, 16]);
            let value = self.expr(width, 0);
            self.b.terminate(Terminator::Switch { value, cases, otherwise: states[index + 1] });
        }
    }

    pub(super) fn control(&mut self, entry: BlockId, scale: usize) {
        self.b.switch_to(entry);
        (0..self.rng.usize(..7) + (scale - 1) * 8).for_each(|_| self.statement(2));
    }

    pub(super) fn deparser(&mut self, entry: BlockId) {
        self.b.switch_to(entry);
        for index in 0..self.b.headers.len() {
            match self.rng.u8(..16) {
                0 => continue,
                1 => self.statement(0),
                2 => {
                    let extra = self.any_header();
                    self.b.push(Statement::Emit(extra));
                }
                _ => {}
            }
            self.b.push(Statement::Emit(HeaderId::new(index)));
        }
    }

    /// Gives a variable a small value that depends on the packet.
    pub(super) fn steer(&mut self, var: VarId) {
        let value = self.expr(2, 0);
        self.b.assign(var, value);
    }

    /// Puts a result where the output will show it.
    fn show(&mut self, result: VarId) {
        let var = self.any_var();
        self.b.assign(var, self.b.read(result));
    }

    fn values(&mut self, widths: Vec<u32>) -> Vec<Expr> {
        widths.into_iter().map(|width| self.expr(width, 0)).collect()
    }

    fn statement(&mut self, depth: u32) {
        match self.rng.u8(..if depth == 0 { 14 } else { 22 }) {
            0..6 => {
                let (var, depth) = (self.any_var(), self.rng.u32(..4));
                let value = self.expr(self.b.width(var), depth);
                self.b.assign(var, value);
            }
            6 | 7 => {
                let (header, valid) = (self.any_header(), self.rng.bool());
                self.b.assign(self.b.headers[header.index()].valid, valid.into());
            }
            8 => {
                let var = self.pick(&self.controls.clone());
                self.steer(var);
            }
            9 | 10 => self.hash(),
            11..14 => self.extern_call(),
            14..17 => {
                let condition = self.condition(1);
                let after = self.b.begin_if(condition);
                (0..self.rng.u8(1..3)).for_each(|_| self.statement(depth - 1));
                // In a large program, one of the many would drop every packet.
                if self.rng.u8(..12) == 0 && self.b.headers.len() < 8 {
                    self.b.terminate(Terminator::Drop(DropReason::Assertion));
                }
                self.b.continue_in(after);
            }
            17 => {
                let (turns, head) = (self.b.variable("", 2), self.b.block());
                self.steer(turns);
                self.b.continue_in(head);
                self.statement(0);
                self.b.assign(turns, self.b.read(turns) + Expr::constant(2, 1));
                self.b.jump_if(self.b.read(turns).is_nonzero(), head);
            }
            _ => self.apply(),
        }
    }

    fn hash(&mut self) {
        let mut when = Expr::from(true);
        let inputs = (0..self.rng.u8(..6)).map(|_| {
            if self.rng.u8(..5) == 0 {
                when = self.condition(0);
            }
            let header = self.any_header();
            let data = match (self.rng.u8(..12), self.b.headers[header.index()].varbit) {
                (0, _) => HashData::Payload,
                (1..4, Some(varbit)) => HashData::Varbit(varbit),
                _ => {
                    let width = width(&mut self.rng);
                    HashData::Value(self.expr(width, 0))
                }
            };
            HashInput { when: when.clone(), data }
        });
        let (inputs, into) = (inputs.collect(), self.b.variable("", 64));
        let hash = Hash { algorithm: self.pick(&ALGORITHMS), inputs, pad_left: self.rng.bool(), into };
        self.b.push(Statement::Hash(hash));
        self.show(into);
    }

    fn extern_call(&mut self) {
        let (index, register) = (self.expr(2, 0), RegisterId(self.rng.u32(..2)));
        let register_width = self.b.schema.registers[register.index()].initial.width();
        let (small, flag, cell) = (self.b.variable("", 5), self.b.variable("", 1), self.b.variable("", register_width));
        let statement = match self.rng.u8(..8) {
            0 => Statement::Count { counter: CounterId(0), index },
            1 => Statement::Meter { meter: MeterId(0), index, before: self.expr(2, 0), colour: small },
            2 | 3 => Statement::ReadRegister { register, index, into: cell },
            4 => Statement::WriteRegister { register, index, value: self.expr(register_width, 1) },
            5 => Statement::Random(small),
            6 => {
                let widths = self.b.schema.digests[0].fields.iter().map(|field| field.width).collect();
                Statement::Digest { digest: DigestId(0), values: self.values(widths) }
            }
            _ => {
                let widths: Vec<_> = self.b.schema.value_sets[0].keys.iter().map(|key| key.field.width).collect();
                let masked = self.rng.bool();
                let masks = widths.iter().filter(|_| masked).map(|&width| bits(&mut self.rng, width)).collect();
                Statement::InValueSet { set: ValueSetId(0), key: self.values(widths), masks, found: flag }
            }
        };
        let results = statement.results();
        self.b.push(statement);
        results.into_iter().for_each(|result| self.show(result));
    }

    fn apply(&mut self) {
        let table = TableId(self.rng.u32(..3));
        let schema = self.b.schema.tables[table.index()].clone();
        let (key, selector) = (self.values(schema.keys.iter().map(|key| key.field.width).collect()), self.expr(16, 0));
        let [hit, action, slot] = [1, 32, 32].map(|width| self.b.variable("", width));
        self.b.push(Statement::Apply(Apply { table, key, selector, hit, action, slot }));
        self.b.push(Statement::Count { counter: CounterId(1), index: self.b.read(slot) });
        let cases: Vec<_> = schema.actions.iter().map(|each| (u64::from(each.action.0), self.b.block())).collect();
        let after = self.b.block();
        self.b.terminate(Terminator::Switch { value: self.b.read(action), cases: cases.clone(), otherwise: after });
        for (each, (_, body)) in schema.actions.iter().zip(cases) {
            self.b.switch_to(body);
            self.action = Some(each.action);
            (0..self.rng.u8(..3)).for_each(|_| self.statement(0));
            self.action = None;
            self.b.jump(after);
        }
        self.b.switch_to(after);
        self.show(hit);
    }
}
