//! Describes types as P4Info has them.

use millrace_ir::schema::{DataType, Definition, Info, NamedType, Translation};

use super::{Elaborator, Result};
use crate::diagnostics::Diagnostic;
use crate::lexer::Kind;
use crate::lower::to_bits;
use crate::p4_16::ast::RecordKind;
use crate::p4_16::tree::Annotations;
use crate::p4_16::types::{NewType, Type};

impl Elaborator<'_> {
    /// The name by which P4Info refers to a scalar's type, if it does.
    pub(super) fn type_name(&mut self, ty: &Type) -> Result<Option<String>> {
        if !matches!(ty, Type::New(_) | Type::Enum(_) | Type::Error) {
            return Ok(None);
        }
        self.data_type(ty)?;
        Ok((ty.decayed() == ty).then(|| ty.to_string()))
    }

    /// Describes a type, and adds the named types in it to the schema.
    pub(super) fn data_type(&mut self, ty: &Type) -> Result<DataType> {
        self.spend(1)?;
        match *ty {
            Type::Bits { width, signed: false } => Ok(DataType::Bit(width)),
            Type::Bits { width, signed: true } => Ok(DataType::Int(width)),
            Type::Bool => Ok(DataType::Bool),
            Type::Tuple(_) | Type::Array(..) => {
                ty.members().iter().map(|member| self.data_type(member)).collect::<Result<_>>().map(DataType::Tuple)
            }
            _ => {
                let name = ty.to_string();
                if self.named_types.insert(name.clone()) {
                    let annotations =
                        if let Type::New(new) = ty { new.annotations.clone() } else { Annotations::default() };
                    let info = Info { source: None, ..self.info(name.clone(), &annotations, self.span) };
                    let definition = self.definition(ty)?;
                    self.code.schema.types.push(NamedType { info, definition });
                }
                Ok(DataType::Named(name))
            }
        }
    }

    fn definition(&mut self, ty: &Type) -> Result<Definition> {
        Ok(match (ty, ty.decayed().width()) {
            (Type::Error, _) => Definition::Enum(self.program.errors.iter().map(ToString::to_string).collect()),
            (Type::Enum(plain), _) if plain.base.is_none() => {
                Definition::Enum(plain.members.iter().map(|(name, _)| name.to_string()).collect())
            }
            (Type::Enum(serializable), Some(width)) => {
                let members =
                    serializable.members.iter().map(|(name, value)| (name.to_string(), to_bits(value, width)));
                Definition::SerializableEnum { width, members: members.collect() }
            }
            (Type::New(new), _) => {
                Definition::NewType { original: self.data_type(ty.representation())?, translation: translation(new)? }
            }
            (Type::Record(record), _) => {
                let fields =
                    record.fields.iter().map(|field| Ok((field.name.name.to_string(), self.data_type(&field.ty)?)));
                let fields = fields.collect::<Result<_>>()?;
                if record.kind == RecordKind::Header { Definition::Header(fields) } else { Definition::Struct(fields) }
            }
            _ => return self.unsupported(format!("a `{ty}` in a register or digest")),
        })
    }
}

fn translation(new: &NewType) -> Result<Option<Translation>> {
    let Some(annotation) = new.annotations.get("p4runtime_translation") else { return Ok(None) };
    let malformed = || Diagnostic::error(annotation.name.span, "expected a URI and then a width, `bit<W>` or `string`");
    let [uri, comma, rest @ ..] = annotation.tokens.as_deref().unwrap_or_default() else { return Err(malformed()) };
    let sdn_width = match rest {
        _ if uri.kind != Kind::String || !comma.is(",") => return Err(malformed()),
        [word] if word.is("string") => None,
        [width] | [_, _, width, _] => Some(u32::try_from(width.number()?.value).map_err(|_| malformed())?),
        _ => return Err(malformed()),
    };
    Ok(Some(Translation { uri: uri.string().into(), sdn_width }))
}
