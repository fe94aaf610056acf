//! Actions, digests and controller headers, as the control plane sees them.

use millrace_ir::schema::{ControllerHeader, Field, Info};
use millrace_ir::{ActionId, DigestId};

use super::{Elaborator, Result};
use crate::diagnostics::Diagnostic;
use crate::p4_16::ast::{Direction, RecordKind};
use crate::p4_16::tree::{Annotations, Function, FunctionKind};
use crate::p4_16::types::Type;
use crate::source::Span;

pub(super) fn name_clash(name: &str, second: Span, first: Span) -> Diagnostic {
    let error = Diagnostic::error(second, format!("two objects have the control-plane name `{name}`"));
    error.note(first, "this is the other").help("give one of them another name with `@name`")
}

impl Elaborator<'_> {
    pub(super) fn field(&mut self, name: String, annotations: &Annotations, ty: &Type) -> Result<Field> {
        let Some(width) = ty.width() else { return self.unsupported(format!("a `{ty}` that the control plane sees")) };
        let info = Info { source: None, ..self.info(name, annotations, self.span) };
        self.spend(1 + (info.name.len() + info.annotations.iter().map(String::len).sum::<usize>()) / 16)?;
        Ok(Field { info, width, type_name: self.type_name(ty)? })
    }

    /// A field for each scalar in a value of this type, and for the validity of each header.
    fn fields(&mut self, name: &str, annotations: &Annotations, ty: &Type, fields: &mut Vec<Field>) -> Result {
        let joined = |part: &str| if name.is_empty() { part.to_owned() } else { format!("{name}.{part}") };
        match ty {
            Type::Record(record) => {
                if record.kind == RecordKind::Header {
                    fields.push(Field::new(joined("$valid$"), 1));
                }
                record.fields.iter().try_for_each(|f| self.fields(&joined(&f.name.name), &f.annotations, &f.ty, fields))
            }
            Type::Tuple(_) | Type::Array(..) => (ty.members().iter().enumerate()).try_for_each(|(at, member)| {
                self.fields(&joined(&format!("f{at}")), &Annotations::default(), member, fields)
            }),
            _ => self.field(name.into(), annotations, ty).map(|field| fields.push(field)),
        }
    }

    pub(super) fn action_info(&mut self, action: &Function) -> Info {
        let name = match action.kind {
            FunctionKind::Action { in_control: true } => self.qualified(&action.name.name, &action.annotations),
            _ => action.annotations.string("name").unwrap_or(&action.name.name).trim_start_matches('.').into(),
        };
        self.info(name, &action.annotations, action.name.span)
    }

    /// Actions that share a control-plane name are one action to the control plane, each with its own body.
    pub(super) fn declare_action(&mut self, action: &Function) -> Result<ActionId> {
        let (info, mut params) = (self.action_info(action), Vec::new());
        for parameter in action.parameters.iter().filter(|parameter| parameter.direction == Direction::None) {
            let name = &parameter.symbol.name;
            let ty = self.concrete(&parameter.symbol.ty)?;
            let span = name.span;
            let name = parameter.annotations.string("name").unwrap_or(&name.name);
            self.nested(span, |this| this.fields(name, &parameter.annotations, &ty, &mut params))?;
        }
        let Some(&(first, id)) = self.actions.get(&info.name) else {
            let name = info.name.clone();
            let id = self.code.declare_action(info, params);
            self.actions.insert(name, (action.name.span, id));
            return Ok(id);
        };
        let known = &self.code.schema.actions[id.index()].params;
        if !known.iter().map(|param| param.width).eq(params.iter().map(|param| param.width)) {
            return Err(name_clash(&info.name, action.name.span, first));
        }
        Ok(id)
    }

    pub(super) fn declare_digest(&mut self, info: Info, ty: &Type) -> Result<DigestId> {
        let (mut fields, data_type) = (Vec::new(), self.data_type(ty)?);
        self.fields("", &Annotations::default(), ty, &mut fields)?;
        Ok(self.code.declare_digest(info, fields, data_type))
    }

    pub(super) fn finish_schema(&mut self) -> Result {
        for info in std::mem::take(&mut self.called_actions) {
            if self.actions.insert(info.name.clone(), Default::default()).is_none() {
                self.code.declare_action(info, Vec::new());
            }
        }
        for (annotations, ty) in &self.program.controller_headers {
            let Type::Record(record) = ty else { continue };
            let mut fields = Vec::new();
            self.nested(record.name.span, |this| this.fields("", annotations, ty, &mut fields))?;
            let role = annotations.string("controller_header").unwrap_or_default().into();
            let info = self.info(record.name.name.to_string(), annotations, record.name.span);
            self.code.schema.controller_headers.push(ControllerHeader { info, role, fields: fields.split_off(1) });
        }
        Ok(())
    }
}
