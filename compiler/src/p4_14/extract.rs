//! `extract`, with the length of a variable-length header.

use millrace_ir::{BinaryOp, BlockId, Expr as Ir, HeaderId};

use super::ast::{Expr, ExprKind};
use super::instances::Instance;
use super::references::Headers;
use super::{Compiler, Result, at, fail};
use crate::diagnostics::Diagnostic;
use crate::lower::{Comparison, Faults, Int};

impl<'a> Compiler<'a> {
    pub(super) fn extract(&mut self, target: &'a Expr<'a>, faults: &Faults, too_short: BlockId) -> Result {
        let not_header = || Diagnostic::error(target.span, "only a header can be extracted, not metadata");
        if let ExprKind::Index(stack, index) = &target.kind
            && index.is("next")
        {
            let instance = self.instance_named(stack)?;
            let stack = instance.stack.as_ref().ok_or_else(|| Diagnostic::error(stack.span, "this is not a stack"))?;
            let bits = self.varbit_length(&instance, stack.elements[0][0], faults, too_short)?;
            self.code.extract_next(stack, 0, bits, faults);
            let last = self.code.last_index(stack);
            let choices = self.code.positions(last, stack.elements.len());
            self.scope.latest = Some(Headers { instance, choices });
            return Ok(());
        }
        let headers = self.headers(target)?;
        let [(_, index)] = headers.choices[..] else {
            return fail(target.span, "expected a constant index or `next`");
        };
        let header = headers.instance.elements[index].header.ok_or_else(not_header)?;
        let bits = self.varbit_length(&headers.instance, header, faults, too_short)?;
        self.code.extract(header, bits, faults);
        self.scope.latest = Some(headers);
        Ok(())
    }

    /// The bits of the variable-length field of the header that comes next, if it has one.
    fn varbit_length(
        &mut self,
        instance: &Instance<'a>,
        header: HeaderId,
        faults: &Faults,
        too_short: BlockId,
    ) -> Result<Option<Ir>> {
        let Some((_, length)) = instance.header_type.varbit else { return Ok(None) };
        let names = instance.header_type.fields.iter().map(|(name, _)| name.text);
        let leading = names.zip(self.code.peek_leading_fields(header, faults)).collect();
        let span = length.span;
        let fixed = Int::from(self.code.fixed_bytes(header) as i64);
        let bytes = self.header_length(length, leading)?;
        let bytes = at(span, bytes.pinned(&mut self.code))?;
        self.code.hidden_jump_if(at(span, bytes.compare(Comparison::Less, &fixed))?, too_short);
        Ok(Some(at(span, bytes.binary(BinaryOp::Sub, &fixed).exact())?.0.concat(Ir::zero(3))))
    }
}
