//! The rules that the specification gives for `core.p4` beyond its types.

use num_traits::Zero;

use super::constant::constant;
use super::{Checker, Context, Result, fail};
use crate::p4_16::ast::RecordKind;
use crate::p4_16::tree::{Call, Expr, FunctionKind, Target};
use crate::p4_16::types::Type;
use crate::source::Span;

impl Checker<'_> {
    /// Checks a call, and gives its value if that is known now.
    pub(super) fn core_library(&mut self, call: &Call, result: &Type, span: Span) -> Result<Option<Expr>> {
        let owner = match &call.target {
            Target::Method(Expr { ty: Type::Object(object, _), .. }) => &*object.name.name,
            _ => "",
        };
        let first = call.argument(0).map_or(&Type::Void, |first| &first.ty);
        let is_open = |ty: &Type| ty.contains(&|part| matches!(part, Type::Var(_)));
        let varies = |part: &Type| matches!(part, Type::Varbit(_)) || part.record_kind() == Some(RecordKind::Union);
        let message = match (owner, &*call.function.name.name) {
            _ if call.function.kind != FunctionKind::Extern || is_open(first) || is_open(result) => return Ok(None),
            ("packet_in", method)
                if matches!(self.context, Context::Control | Context::Action) && method != "length" =>
            {
                format!("only a parser can `{method}`")
            }
            ("packet_in", "extract") => match (first.record_kind(), first.has_varbit(), call.arguments.len()) {
                (Some(RecordKind::Header), true, 1) => "a header with a varbit field needs its length too".to_owned(),
                (Some(RecordKind::Header), false, 2) => format!("`{first}` has no varbit field to give a length"),
                (Some(RecordKind::Header), ..) => return Ok(None),
                _ => format!("`extract` needs a header, not `{first}`"),
            },
            ("packet_in", "lookahead") if result.contains(&varies) || result.size_in_bits(true).is_none() => {
                format!("`lookahead` needs a type of a fixed size, not `{result}`")
            }
            ("packet_out", "emit") if !can_emit(first) => {
                format!("`emit` takes headers, unions, stacks and structs of them, not `{first}`")
            }
            ("", "verify") if self.context != Context::Parser => "only a parser can `verify`".to_owned(),
            ("", "static_assert") => match call.argument(0).and_then(Expr::as_int) {
                Some(holds) if holds.is_zero() => {
                    format!(
                        "static assertion failed: {}",
                        call.argument(1).and_then(Expr::as_str).unwrap_or("it is false")
                    )
                }
                holds => return Ok(holds.map(|_| constant(true, Type::Bool, span))),
            },
            _ => return Ok(None),
        };
        fail(span, message)
    }
}

fn can_emit(ty: &Type) -> bool {
    ty.has_validity()
        || (matches!(ty, Type::Record(_) | Type::Array(..) | Type::Tuple(_)) && ty.members().iter().all(can_emit))
}
