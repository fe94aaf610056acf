//! What a v1model program asks of the switch: drops, copies, truncation and digests.

use millrace_ir::{DigestId, Expr, Request, Statement, V1Model, VarId};

use super::Code;

/// The number by which a request keeps these variables.
pub fn field_list(v1: &mut V1Model, fields: Vec<VarId>) -> u16 {
    if fields.is_empty() {
        return 0;
    }
    let index = v1.field_lists.iter().position(|list| *list == fields).unwrap_or_else(|| {
        v1.field_lists.push(fields);
        v1.field_lists.len() - 1
    });
    u16::try_from(index + 1).unwrap_or(u16::MAX)
}

/// The digests of a program. The last one asked for is sent at the end of ingress, with the values of that moment.
#[derive(Debug)]
pub struct Digests {
    /// Zero, or one more than an index in `asked`.
    wanted: VarId,
    asked: Vec<(DigestId, Vec<Expr>)>,
}

impl Digests {
    pub fn new(code: &mut Code) -> Self {
        Self { wanted: code.variable("", 32), asked: Vec::new() }
    }

    /// `values` are evaluated by [`Digests::send`], so they may read variables but no parameters.
    pub fn request(&mut self, code: &mut Code, digest: DigestId, values: Vec<Expr>) {
        let request = (digest, values);
        code.work += self.asked.len() as u64 / 16;
        let index = self.asked.iter().position(|asked| *asked == request).unwrap_or_else(|| {
            self.asked.push(request);
            self.asked.len() - 1
        });
        code.assign(self.wanted, Expr::constant(32, index as u64 + 1));
    }

    /// Call this in the block where ingress ends, which `exit` jumps to as well.
    pub fn send(&mut self, code: &mut Code) {
        for ((digest, values), number) in self.asked.drain(..).zip(1..) {
            let wanted = code.read(self.wanted).equals_u64(number);
            let after = code.begin_if(wanted);
            code.push(Statement::Digest { digest, values });
            code.continue_in(after);
        }
    }
}

impl Code {
    /// `egress_spec` and `mcast_grp` are the fields of the struct that the program passes.
    pub fn mark_to_drop(&mut self, v1: &V1Model, egress_spec: VarId, mcast_grp: Option<VarId>) {
        self.copy(egress_spec, v1.drop_port);
        if let Some(mcast_grp) = mcast_grp {
            self.assign(mcast_grp, Expr::zero(1));
        }
    }

    /// Asks for a clone, resubmission or recirculation. `kept` comes from [`field_list`], or is zero.
    pub fn request(&mut self, request: &Request, kept: u16, session: Option<Expr>) {
        if let Some(session) = session {
            self.assign(request.session, session);
        }
        self.assign(request.field_list, Expr::constant(16, kept.into()));
        self.assign(request.wanted, true.into());
    }

    /// Cuts the packet to an unsigned number of bytes when it leaves. The shortest cut counts.
    pub fn truncate(&mut self, v1: &V1Model, bytes: Expr) {
        let one = Expr::constant(33, 1);
        let bytes = self.shared(bytes.saturate(32)).resize(33);
        let shorter = bytes.clone().less(self.read(v1.truncate) - one.clone());
        self.assign_if(shorter, v1.truncate, bytes + one);
    }
}
