//! The types of P4_16.

use std::fmt;
use std::rc::Rc;

use num_bigint::BigInt;

use super::ast::{Direction, Ident, Name, ObjectKind, RecordKind};
use super::tree::{Annotations, Object, Ref, Table};
use crate::limits::MAX_TYPE_PARTS;

#[derive(Clone, PartialEq)]
pub enum Type {
    Void,
    Bool,
    /// Of arbitrary precision, and known at compile time.
    Int,
    String,
    Error,
    MatchKind,
    DontCare,
    Bits {
        width: u32,
        signed: bool,
    },
    Varbit(u32),
    Enum(Ref<Enum>),
    New(Ref<NewType>),
    Record(Rc<Record>),
    /// A header stack, if its elements are headers or unions.
    Array(Rc<Type>, u32),
    Tuple(Rc<[Type]>),
    List(Rc<Type>),
    Var(Ref<Ident>),
    Object(Ref<Object>, Rc<[Type]>),
    /// Of `table.apply()`.
    Applied(Ref<Table>),
    /// Of `table.apply().action_run`.
    ActionRun(Ref<Table>),
    /// Of `{a = 1}`, `{#}` and `...`, which take the type that their place calls for.
    Untyped,
}

pub struct Enum {
    pub name: Ident,
    /// Of a serializable enum.
    pub base: Option<Type>,
    pub members: Vec<(Name, BigInt)>,
}

pub struct NewType {
    pub name: Ident,
    pub annotations: Annotations,
    pub base: Type,
}

/// A struct, header or union, with its type arguments applied.
pub struct Record {
    pub name: Ref<Ident>,
    pub kind: RecordKind,
    pub arguments: Rc<[Type]>,
    pub fields: Vec<Field>,
    parts: u64,
}

#[derive(Clone)]
pub struct Field {
    pub name: Ident,
    pub annotations: Annotations,
    pub ty: Type,
}

impl PartialEq for Record {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name && self.arguments == other.arguments
    }
}

/// What each type variable stands for.
pub type Bindings = [(Ref<Ident>, Type)];

pub fn bind(variables: &[Ref<Ident>], types: &[Type]) -> Vec<(Ref<Ident>, Type)> {
    variables.iter().cloned().zip(types.iter().cloned()).collect()
}

fn total_parts<'a>(types: impl IntoIterator<Item = &'a Type>) -> u64 {
    let sum = |sum: u64, ty: &Type| Some(sum + ty.parts()).filter(|&sum| sum <= MAX_TYPE_PARTS);
    types.into_iter().try_fold(1, sum).unwrap_or(MAX_TYPE_PARTS + 1)
}

impl Type {
    pub fn bit(width: u32) -> Self {
        Self::Bits { width, signed: false }
    }

    pub fn record(name: Ref<Ident>, kind: RecordKind, arguments: Rc<[Type]>, fields: Vec<Field>) -> Self {
        let parts = total_parts(fields.iter().map(|field| &field.ty)).max(total_parts(&*arguments));
        Self::Record(Rc::new(Record { name, kind, arguments, fields, parts }))
    }

    /// How many nodes the type has when written out in full, up to just past the limit.
    pub fn parts(&self) -> u64 {
        match self {
            Self::Record(record) => record.parts,
            Self::Array(element, size) => (1 + element.parts() * u64::from(*size).max(1)).min(MAX_TYPE_PARTS + 1),
            Self::List(element) => 1 + element.parts(),
            Self::Tuple(types) | Self::Object(_, types) => total_parts(&**types),
            _ => 1,
        }
    }

    pub fn record_kind(&self) -> Option<RecordKind> {
        if let Self::Record(record) = self { Some(record.kind) } else { None }
    }

    pub fn object_kind(&self) -> Option<ObjectKind> {
        if let Self::Object(object, _) = self { Some(object.kind) } else { None }
    }

    /// Whether this is a parser, a control or a package.
    pub fn is_block(&self) -> bool {
        self.object_kind().is_some_and(|kind| kind != ObjectKind::Extern)
    }

    pub fn is_header(&self) -> bool {
        self.record_kind() == Some(RecordKind::Header)
    }

    /// Whether this is a header or a union.
    pub fn has_validity(&self) -> bool {
        matches!(self.record_kind(), Some(RecordKind::Header | RecordKind::Union))
    }

    pub fn is_stack(&self) -> bool {
        matches!(self, Self::Array(element, _) if element.has_validity())
    }

    pub fn is_numeric(&self) -> bool {
        matches!(self, Self::Int | Self::Bits { .. })
    }

    /// Whether a value is one number.
    pub fn is_scalar(&self) -> bool {
        self.is_numeric() || matches!(self, Self::Bool | Self::Error | Self::Enum(_) | Self::New(_))
    }

    /// Whether a variable or a field can hold it.
    pub fn is_data(&self) -> bool {
        let aggregate = matches!(self, Self::Record(_) | Self::Array(..) | Self::Tuple(_) | Self::Varbit(_));
        aggregate || matches!(self, Self::Var(_)) || (self.is_scalar() && *self != Self::Int)
    }

    /// Whether a parameter of this type can be `in`, `out` or `inout`.
    pub fn allows_direction(&self) -> bool {
        !matches!(self, Self::Object(..) | Self::Int | Self::String)
    }

    /// A serializable enum as its underlying type, and any other type as it is.
    pub fn decayed(&self) -> &Self {
        match self {
            Self::Enum(definition) => definition.base.as_ref().unwrap_or(self),
            _ => self,
        }
    }

    /// What is left when `type` and serializable enums are taken off.
    pub fn representation(&self) -> &Self {
        match self {
            Self::New(new) => new.base.representation(),
            _ => self.decayed(),
        }
    }

    pub fn is_signed(&self) -> bool {
        matches!(self.representation(), Self::Bits { signed: true, .. })
    }

    /// The bits that the switch keeps for a scalar.
    pub fn width(&self) -> Option<u32> {
        match self.representation() {
            Self::Bits { width, .. } => Some(*width),
            Self::Bool => Some(1),
            Self::Error | Self::Enum(_) => Some(32),
            _ => None,
        }
    }

    /// The types of the fields or elements, in order.
    pub fn members(&self) -> Vec<Self> {
        match self {
            Self::Record(record) => record.fields.iter().map(|field| field.ty.clone()).collect(),
            Self::Array(element, size) => vec![(**element).clone(); *size as usize],
            Self::Tuple(types) => types.to_vec(),
            _ => Vec::new(),
        }
    }

    /// Whether this type, or one that it is made of, passes `test`.
    pub fn contains(&self, test: &impl Fn(&Self) -> bool) -> bool {
        test(self)
            || match self {
                Self::Record(record) => record.fields.iter().any(|field| field.ty.contains(test)),
                Self::Array(element, _) | Self::List(element) => element.contains(test),
                Self::Tuple(types) => types.iter().any(|ty| ty.contains(test)),
                _ => false,
            }
    }

    pub fn has_varbit(&self) -> bool {
        self.contains(&|ty| matches!(ty, Self::Varbit(_)))
    }

    /// The least or the most bits that a value takes in a packet.
    pub fn size_in_bits(&self, most: bool) -> Option<u64> {
        match self.representation() {
            Self::Bits { width, .. } => Some((*width).into()),
            Self::Bool => Some(1),
            Self::Varbit(width) => Some(if most { (*width).into() } else { 0 }),
            Self::Array(element, size) => Some(element.size_in_bits(most)? * u64::from(*size)),
            Self::Record(_) | Self::Tuple(_) => {
                let join = if self.record_kind() == Some(RecordKind::Union) { u64::max } else { u64::saturating_add };
                self.members().iter().try_fold(0, |total, ty| Some(join(total, ty.size_in_bits(most)?)))
            }
            _ => None,
        }
    }

    pub fn substitute(&self, bindings: &Bindings) -> Self {
        let each = |types: &[Self]| types.iter().map(|ty| ty.substitute(bindings)).collect();
        match self {
            _ if bindings.is_empty() => self.clone(),
            Self::Var(var) => bindings.iter().rfind(|(name, _)| name == var).map_or(self, |(_, ty)| ty).clone(),
            Self::Record(record) if !record.arguments.is_empty() => {
                let fields = record.fields.iter().map(|f| Field { ty: f.ty.substitute(bindings), ..f.clone() });
                Self::record(record.name.clone(), record.kind, each(&record.arguments), fields.collect())
            }
            Self::Array(element, size) => Self::Array(Rc::new(element.substitute(bindings)), *size),
            Self::List(element) => Self::List(Rc::new(element.substitute(bindings))),
            Self::Tuple(types) => Self::Tuple(each(types)),
            Self::Object(object, types) => Self::Object(object.clone(), each(types)),
            _ => self.clone(),
        }
    }

    /// Checks what may be nested in what. Records without type arguments were checked where they were declared.
    pub fn validate(&self) -> Result<(), String> {
        if self.parts() > MAX_TYPE_PARTS {
            return Err(format!("this type has more than {MAX_TYPE_PARTS} fields and elements, which is the limit"));
        }
        let element = |element: &Self, allowed: bool| {
            if allowed || *element == Self::DontCare {
                element.validate()
            } else {
                Err(format!("`{self}` cannot have an element of type `{element}`"))
            }
        };
        match self {
            Self::Record(record) if !record.arguments.is_empty() => {
                let varbits = record.fields.iter().filter(|field| matches!(field.ty, Self::Varbit(_)));
                if self.is_header() && varbits.count() > 1 {
                    return Err(format!("`{self}` is a header, which can have only one varbit field"));
                }
                record.fields.iter().try_for_each(|field| validate_field(record.kind, &field.ty))
            }
            Self::Array(ty, _) => element(ty, ty.is_data() && !ty.is_stack() && **ty != Self::Error),
            Self::List(ty) => element(ty, !matches!(**ty, Self::Void | Self::Object(..))),
            Self::Tuple(types) => types.iter().try_for_each(|ty| element(ty, ty.is_data())),
            Self::Object(object, types) => {
                types.iter().try_for_each(Self::validate)?;
                validate_apply(object, types).map_err(|fault| format!("in `{self}`, {fault}"))
            }
            _ => Ok(()),
        }
    }

    fn fits_in_header(&self) -> bool {
        match self.representation() {
            Self::Bits { .. } | Self::Bool | Self::Var(_) => true,
            Self::Array(element, _) => element.fits_in_header(),
            Self::Record(record) => {
                record.kind == RecordKind::Struct && record.fields.iter().all(|field| field.ty.fits_in_header())
            }
            _ => false,
        }
    }
}

/// Checks the parameters of a generic parser or control, with its type arguments in place.
fn validate_apply(object: &Object, types: &[Type]) -> Result<(), String> {
    let Some(apply) = object.methods.first().filter(|_| object.kind != ObjectKind::Extern && !types.is_empty()) else {
        return Ok(());
    };
    let bindings = bind(&object.generics, types);
    apply.parameters.iter().try_for_each(|parameter| {
        let ty = parameter.symbol.ty.substitute(&bindings);
        if ty == Type::Void || ty.is_block() || (parameter.direction != Direction::None && !ty.allows_direction()) {
            return Err(format!("the parameter `{}` cannot have type `{ty}`", parameter.symbol.name.name));
        }
        ty.validate()
    })
}

pub fn validate_field(kind: RecordKind, ty: &Type) -> Result<(), String> {
    let (allowed, noun) = match kind {
        RecordKind::Struct => (ty.is_data(), "struct"),
        RecordKind::Header => (ty.fits_in_header() || matches!(ty, Type::Varbit(_)), "header"),
        RecordKind::Union => (matches!(ty, Type::Var(_)) || ty.is_header(), "union"),
    };
    if allowed || *ty == Type::DontCare {
        ty.validate()
    } else {
        Err(format!("a {noun} cannot have a field of type `{ty}`"))
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        /// Keeps a message short, however large the type.
        const SHOWN: u64 = 64;
        let list = |types: &[Self]| match total_parts(types) {
            parts if parts > SHOWN && types.iter().any(|ty| ty.record_kind().is_none()) => "...".to_owned(),
            _ => types.iter().map(Self::to_string).collect::<Vec<_>>().join(", "),
        };
        let generic = |name: &str, types: &[Self]| match types {
            [] => name.to_owned(),
            _ => format!("{name}<{}>", list(types)),
        };
        f.write_str(&match self {
            Self::Void => "void".into(),
            Self::Bool => "bool".into(),
            Self::Int => "int".into(),
            Self::String => "string".into(),
            Self::Error => "error".into(),
            Self::MatchKind => "match_kind".into(),
            Self::DontCare => "_".into(),
            Self::Bits { width, signed } => format!("{}<{width}>", if *signed { "int" } else { "bit" }),
            Self::Varbit(width) => format!("varbit<{width}>"),
            Self::Enum(definition) => definition.name.name.to_string(),
            Self::New(new) => new.name.name.to_string(),
            Self::Record(record) => generic(&record.name.name, &record.arguments),
            Self::Array(element, size) => format!("{element}[{size}]"),
            Self::Tuple(types) => format!("tuple<{}>", list(types)),
            Self::List(element) => format!("list<{element}>"),
            Self::Var(var) => var.name.to_string(),
            Self::Object(object, types) => generic(&object.name.name, types),
            Self::Applied(table) => format!("apply_result({})", table.name.name),
            Self::ActionRun(table) => format!("action_list({})", table.name.name),
            Self::Untyped => "{...}".into(),
        })
    }
}
