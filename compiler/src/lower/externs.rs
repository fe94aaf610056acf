//! Counters, meters, registers, random numbers and assertions, as v1model and PSA both have them.
//!
//! An index is unsigned and of any width.

use millrace_ir::{CounterId, DropReason, Expr, MeterId, RegisterId, Statement, Terminator, VarId};

use super::{Code, concat, number};

/// No meter gives this colour, so it shows that the index was out of range.
const NO_COLOUR: u64 = 3;

impl Code {
    pub fn count(&mut self, counter: CounterId, index: Expr) {
        self.push(Statement::Count { counter, index: number(index) });
    }

    /// Runs a meter, with v1model's colours: green 0, yellow 1, red 2. Gives whether the index was in range, and
    /// the colour. `before` is `None` for a colour-blind meter.
    pub fn meter(&mut self, meter: MeterId, index: Expr, before: Option<Expr>) -> (Expr, Expr) {
        let colour = self.variable("", 2);
        let before = before.map_or(Expr::zero(2), |before| before.saturate(2));
        self.assign(colour, Expr::constant(2, NO_COLOUR));
        self.push(Statement::Meter { meter, index: number(index), before, colour });
        (!self.read(colour).equals_u64(NO_COLOUR), self.read(colour))
    }

    /// [`Code::meter`] with PSA's colours: red 0, green 1, yellow 2.
    pub fn psa_meter(&mut self, meter: MeterId, index: Expr, before: Option<Expr>) -> (Expr, Expr) {
        let [zero, one, two] = [0, 1, 2].map(|value| Expr::constant(2, value));
        let before = before.map(|c| Expr::select(c.clone().equals_u64(0), two, c.resize(2) - one.clone()));
        let (ran, colour) = self.meter(meter, index, before);
        (ran, Expr::select(colour.clone().equals_u64(2), zero, colour + one))
    }

    /// The value of a cell, or zero if the index is out of range.
    pub fn read_register(&mut self, register: RegisterId, index: Expr) -> Expr {
        let width = self.register_width(register);
        let into = self.variable("", width);
        self.assign(into, Expr::zero(width));
        self.push(Statement::ReadRegister { register, index: number(index), into });
        self.read(into)
    }

    /// Reads a cell into a variable of any width, which stays as it is if the index is out of range.
    pub fn read_register_into(&mut self, register: RegisterId, index: Expr, into: VarId) {
        if self.width(into) == self.register_width(register) {
            return self.push(Statement::ReadRegister { register, index: number(index), into });
        }
        let index = self.shared(index);
        let exists = self.cell_exists(register, index.clone());
        let value = self.read_register(register, index);
        self.assign_if(exists, into, value);
    }

    /// Whether an index is in range.
    pub fn cell_exists(&self, register: RegisterId, index: Expr) -> Expr {
        let size = self.schema.cell_count(&self.schema.registers[register.index()].cells);
        number(index).resize(64).less(Expr::constant(64, size.into()))
    }

    /// Writes `value`, truncated or extended with zeros to fit.
    pub fn write_register(&mut self, register: RegisterId, index: Expr, value: Expr) {
        let value = value.resize(self.register_width(register));
        self.push(Statement::WriteRegister { register, index: number(index), value });
    }

    fn random_bits(&mut self, width: u32) -> Expr {
        let limb = |low: u32| {
            let var = self.variable("", (width - low).min(64));
            self.push(Statement::Random(var));
            self.read(var)
        };
        concat(&(0..width).step_by(64).map(limb).collect::<Vec<_>>())
    }

    /// A uniform random number from `low` to `high`, both included, as wide as the wider of them.
    pub fn random(&mut self, low: Expr, high: Expr) -> Expr {
        let width = low.width.max(high.width);
        let low = self.shared(low).resize(width);
        let span = high.resize(width) - low.clone();
        let offset = match span.as_const() {
            Some(span) if span.count_ones() == span.significant_bits() => self.random_bits(span.count_ones()),
            _ => {
                // The spare bits keep the bias of the remainder too small to measure.
                let wide = (width + 32).next_multiple_of(64);
                self.random_bits(wide) % (span.resize(wide) + Expr::constant(wide, 1))
            }
        };
        low + offset.resize(width)
    }

    /// `assert` and `assume`: drops the packet unless `condition` holds.
    pub fn assert(&mut self, condition: Expr) {
        let after = self.begin_if(!condition);
        self.terminate(Terminator::Drop(DropReason::Assertion));
        self.switch_to(after);
    }
}
