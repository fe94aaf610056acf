//! Headers and header unions.

use millrace_ir::{Bits, Expr, Header, HeaderId, Role, VarId, Varbit};

use super::{Code, all, any};

impl Code {
    /// Declares a header and its variables. `varbit` is the index of the field, if any, whose width is its longest.
    pub fn declare_header(&mut self, name: &str, fields: &[(&str, u32)], varbit: Option<usize>) -> HeaderId {
        let named = |field: &str| if name.is_empty() { String::new() } else { format!("{name}.{field}") };
        let valid = self.variable(named("$valid"), 1);
        let fields: Vec<_> = fields.iter().map(|&(field, width)| self.variable(named(field), width)).collect();
        let varbit = varbit.map(|index| Varbit { value: fields[index], bytes: self.variable("", 32) });
        self.adopt_header(Header { name: name.into(), valid, fields, varbit })
    }

    /// Declares a header whose variables the caller has made.
    pub fn adopt_header(&mut self, header: Header) -> HeaderId {
        let id = HeaderId::new(self.headers.len());
        self.work += header.fields.iter().map(|&field| u64::from(self.width(field) / 64)).sum::<u64>();
        self.owners.extend(header.fields.iter().map(|&field| (field, id)));
        self.header(header)
    }

    /// Makes a header a metadata instance, as P4_14 and BMv2 have them: always valid, and not kept in a clone.
    pub fn make_metadata(&mut self, header: HeaderId) {
        self.metadata.insert(header);
        for var in self.header_variables(header) {
            self.variables[var.index()].role = Role::Metadata;
        }
    }

    pub fn is_metadata(&self, header: HeaderId) -> bool {
        self.metadata.contains(&header)
    }

    /// From now on, making one of `members` valid makes the others invalid.
    pub fn declare_union(&mut self, members: &[HeaderId]) {
        self.work += (members.len() as u64).pow(2);
        if self.spend(0).is_err() {
            return;
        }
        for &member in members {
            let others = members.iter().filter(|&&other| other != member);
            let rivals = others.map(|other| self.headers[other.index()].valid).collect();
            self.rivals.insert(member, rivals);
        }
    }

    /// The fields, then the length of a variable-length field, then the validity.
    pub fn header_variables(&self, header: HeaderId) -> Vec<VarId> {
        let header = &self.headers[header.index()];
        header.fields.iter().copied().chain(header.varbit.map(|varbit| varbit.bytes)).chain([header.valid]).collect()
    }

    /// The header that a variable is a field of.
    pub fn owner(&self, field: VarId) -> Option<HeaderId> {
        self.owners.get(&field).copied()
    }

    /// The length that goes with a variable, if it is a variable-length field.
    pub fn varbit(&self, field: VarId) -> Option<Varbit> {
        self.headers[self.owner(field)?.index()].varbit.filter(|varbit| varbit.value == field)
    }

    pub fn is_valid(&self, header: HeaderId) -> Expr {
        if self.is_metadata(header) { true.into() } else { self.read(self.headers[header.index()].valid) }
    }

    /// The validity of a union.
    pub fn any_valid(&self, members: &[HeaderId]) -> Expr {
        any(&members.iter().map(|&member| self.is_valid(member)).collect::<Vec<_>>())
    }

    /// The bytes of a header without its variable-length field.
    pub fn fixed_bytes(&self, header: HeaderId) -> u64 {
        let fixed = self.headers[header.index()].fields.iter().filter(|&&field| self.varbit(field).is_none());
        fixed.map(|&field| u64::from(self.width(field))).sum::<u64>() / 8
    }

    /// The bytes that a header takes in a packet now, as 32 bits.
    fn header_bytes(&self, header: HeaderId) -> Expr {
        let varying = self.headers[header.index()].varbit.map_or(Expr::zero(32), |varbit| self.read(varbit.bytes));
        varying + Expr::constant(32, self.fixed_bytes(header))
    }

    /// Sets the validity alone, and clears that of the rest of a union.
    pub fn mark_valid(&mut self, header: HeaderId) {
        self.set(self.headers[header.index()].valid, true.into());
        self.invalidate_rivals(header);
    }

    pub fn mark_invalid(&mut self, header: HeaderId) {
        self.set(self.headers[header.index()].valid, false.into());
    }

    pub(super) fn invalidate_rivals(&mut self, header: HeaderId) {
        for rival in self.rivals.get(&header).cloned().unwrap_or_default() {
            self.set(rival, false.into());
        }
    }

    /// `setValid` and `add_header`: a header that was invalid becomes zero and lengthens the packet.
    pub fn set_valid(&mut self, header: HeaderId) {
        let invalid = !self.is_valid(header);
        let after = self.begin_hidden_if(invalid);
        for var in self.header_variables(header) {
            self.set(var, Bits::zero(self.width(var)).into());
        }
        self.mark_valid(header);
        if let Some(length) = self.length {
            self.set(length, self.read(length) + Expr::constant(32, self.fixed_bytes(header)));
        }
        self.continue_in(after);
    }

    /// `setInvalid` and `remove_header`: a header that was valid shortens the packet.
    pub fn set_invalid(&mut self, header: HeaderId) {
        if let Some(length) = self.length {
            let valid = self.is_valid(header);
            let shorter = self.read(length) - self.header_bytes(header);
            self.assign_if(valid, length, shorter);
        }
        self.mark_invalid(header);
    }

    /// Assigns a header. As in BMv2, the fields stay if `from` is invalid, and the packet's length stays always.
    pub fn copy_header(&mut self, to: HeaderId, from: HeaderId) {
        let (valid, invalid, after) = (self.block(), self.block(), self.block());
        let condition = self.is_valid(from);
        let source = self.source.take();
        self.branch(condition, valid, invalid);
        self.source = source;
        self.switch_to(valid);
        self.move_header(to, from);
        self.invalidate_rivals(to);
        self.jump(after);
        self.switch_to(invalid);
        self.mark_invalid(to);
        self.continue_in(after);
    }

    /// Copies every variable, whatever the validity, and minds no union.
    pub(super) fn move_header(&mut self, to: HeaderId, from: HeaderId) {
        for (to, from) in self.header_variables(to).into_iter().zip(self.header_variables(from)) {
            self.copy(to, from);
        }
    }

    /// Whether two headers have fields of the same widths.
    pub fn same_layout(&self, a: HeaderId, b: HeaderId) -> bool {
        let layout = |header: HeaderId| {
            let fields = self.headers[header.index()].fields.iter();
            fields.map(|&field| (self.width(field), self.varbit(field).is_some()))
        };
        layout(a).eq(layout(b))
    }

    /// Whether both headers are valid and have equal fields.
    pub fn valid_and_equal(&mut self, a: HeaderId, b: HeaderId) -> Expr {
        let mut pairs: Vec<_> = self.header_variables(a).into_iter().zip(self.header_variables(b)).collect();
        pairs.pop();
        self.work += pairs.len() as u64;
        let equal: Vec<_> = pairs.into_iter().map(|(a, b)| self.read(a).equals(self.read(b))).collect();
        self.is_valid(a) & self.is_valid(b) & all(&equal)
    }
}
