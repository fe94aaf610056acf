//! Names, annotations and types, as the control plane sees them.

use millrace_ir::schema::{
    ControllerHeader, DataType, Definition, Field, Info, Literal, NamedType, Structured, Translation,
};
use millrace_ir::{ActionId, DigestId};

use super::{Elaborator, Result};
use crate::diagnostics::Diagnostic;
use crate::lexer::Kind;
use crate::lower::to_bits;
use crate::p4_16::ast::{Direction, RecordKind};
use crate::p4_16::tree::{Annotation, Annotations, Expr, Function, FunctionKind};
use crate::p4_16::types::{NewType, Type};
use crate::source::Span;

/// The annotations that the schema holds in other ways.
const ABSORBED: [&str; 8] = ["name", "id", "hidden", "brief", "description", "match", "pkginfo", "platform_property"];

pub(super) fn name_clash(name: &str, second: Span, first: Span) -> Diagnostic {
    let error = Diagnostic::error(second, format!("two objects have the control-plane name `{name}`"));
    error.note(first, "this is the other").help("give one of them another name with `@name`")
}

pub(super) fn annotation_texts(annotations: &Annotations) -> Vec<String> {
    annotations.0.iter().filter(|annotation| !ABSORBED.contains(&&*annotation.name.name)).filter_map(spelled).collect()
}

/// As P4Info spells an unstructured annotation.
fn spelled(annotation: &Annotation) -> Option<String> {
    let (name, tokens) = (&annotation.name.name, annotation.tokens.as_ref()?);
    let value = |(_, value): &(_, Expr)| match value.as_int() {
        Some(number) => number.to_string(),
        None => format!("\"{}\"", value.as_str().unwrap_or_default()),
    };
    let arguments = match &annotation.values[..] {
        [] => tokens.iter().map(|token| &*token.text).collect::<Vec<_>>().join(" "),
        values => values.iter().map(value).collect::<Vec<_>>().join(", "),
    };
    Some(if arguments.is_empty() { format!("@{name}") } else { format!("@{name}({arguments})") })
}

fn structured(annotation: &Annotation) -> Option<Structured> {
    let name = &*annotation.name.name;
    let literal = |value: &Expr| match value.as_int() {
        Some(number) if value.ty == Type::Bool => Literal::Bool(number.bits() > 0),
        Some(number) => i64::try_from(number).map_or_else(|_| Literal::Text(number.to_string()), Literal::Integer),
        None => Literal::Text(value.as_str().unwrap_or_default().into()),
    };
    let items = annotation.values.iter().map(|(key, value)| (key.as_deref().map(Into::into), literal(value)));
    let counts = annotation.tokens.is_none() || matches!(name, "pkginfo" | "platform_property");
    counts.then(|| Structured { name: name.into(), items: items.collect() })
}

impl Elaborator<'_> {
    pub(super) fn info(&mut self, name: String, annotations: &Annotations, span: Span) -> Info {
        Info {
            name,
            id: annotations.number("id"),
            hidden: annotations.get("hidden").is_some(),
            annotations: annotation_texts(annotations),
            structured: annotations.0.iter().filter_map(structured).collect(),
            brief: annotations.string("brief").unwrap_or_default().into(),
            description: annotations.string("description").unwrap_or_default().into(),
            source: Some(self.source(span)),
        }
    }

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
            let (name, ty) = (&parameter.symbol.name, self.concrete(&parameter.symbol.ty)?);
            let (span, name) = (name.span, parameter.annotations.string("name").unwrap_or(&name.name));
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
