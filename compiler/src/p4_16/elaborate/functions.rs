//! Calls of extern functions, and those that both architectures have.

use millrace_ir::{Expr, Statement};

use super::value::Value;
use super::{Elaborator, Result};
use crate::diagnostics::Diagnostic;
use crate::p4_16::tree::Function;
use crate::p4_16::types::Type;

impl Elaborator<'_> {
    pub(super) fn extern_function(
        &mut self,
        function: &Function,
        arguments: &[Value],
        types: &[Type],
    ) -> Result<Value> {
        let name = &*function.name.name;
        match (name, arguments) {
            ("verify", [condition, error]) => self.verify(condition, error)?,
            ("static_assert", [condition, ..]) if self.known_bits(condition)?.is_zero() => {
                return self.fail("static assertion failed");
            }
            ("static_assert", _) => return Ok(Value::Bits(true.into())),
            ("assert" | "assume", [condition]) => self.bits(condition).map(|condition| self.code.assert(condition))?,
            ("log_msg", [Value::String(format), data @ ..]) => self.log(format, data.first())?,
            _ if self.is_psa() => return self.psa_function(name, arguments),
            _ => self.v1model_function(function, arguments, types)?,
        }
        Ok(Value::Nothing)
    }

    pub(super) fn unknown_function<T>(&self, name: &str) -> Result<T> {
        self.unsupported(format!("a call of the extern function `{name}`, which the architecture does not have,"))
    }

    fn log(&mut self, format: &str, data: Option<&Value>) -> Result {
        let items =
            data.map_or(Vec::new(), |data| if data.shape().is_some() { data.members() } else { vec![data.clone()] });
        let mut pieces = format.split("{}");
        let mut text = pieces.next().unwrap_or_default().to_owned();
        let mut values = Vec::new();
        if pieces.clone().count() != items.len() {
            let message =
                format!("the message has {} `{{}}`, but is given {} values", pieces.clone().count(), items.len());
            self.reporter.push(Diagnostic::warning(self.span, message));
        }
        for (position, piece) in pieces.enumerate() {
            items.get(position).into_iter().try_for_each(|item| self.log_item(item, &mut text, &mut values))?;
            text += piece;
        }
        self.spend(text.len() / 16)?;
        self.code.push(Statement::Log { format: text, values });
        Ok(())
    }

    fn log_item(&mut self, item: &Value, text: &mut String, values: &mut Vec<Expr>) -> Result {
        match (item, item.shape()) {
            (Value::Int(number), _) => *text += &number.to_string(),
            (Value::String(string), _) => *text += string,
            (_, Some(shape)) => {
                text.push('(');
                for (position, member) in item.members().iter().enumerate() {
                    *text += if position == 0 { "" } else { "," };
                    if let Type::Record(record) = &shape.ty {
                        *text += &format!("{}:", record.fields[position].name.name);
                    }
                    self.log_item(member, text, values)?;
                }
                text.push(')');
            }
            _ => {
                *text += "{}";
                values.push(self.bits(&item.scalars()[0])?);
            }
        }
        Ok(())
    }
}
