//! P4 types in P4Info's form.

use std::collections::HashMap;

use millrace_ir::schema::{DataType, Definition, Field, NamedType, Translation};
use millrace_proto::config::p4_bitstring_like_type_spec::TypeSpec as Bitstring;
use millrace_proto::config::p4_data_type_spec::TypeSpec;
use millrace_proto::config::p4_new_type_spec::Representation;
use millrace_proto::config::p4_new_type_translation::{SdnString, SdnType};
use millrace_proto::config::{self as p4, P4NamedType};

use super::annotations::{plain, structured};

/// P4Info has a place of its own for this enumeration.
pub const ERROR: &str = "error";

pub struct Types<'a>(HashMap<&'a str, &'a NamedType>);

/// A message that describes a declaration, with the annotations of `$info`.
macro_rules! declared {
    ($message:ident, $info:expr, $($field:ident: $value:expr),*) => {
        p4::$message {
            $($field: $value,)*
            annotations: plain($info),
            structured_annotations: structured($info),
            annotation_locations: Vec::new(),
        }
    };
}

impl<'a> Types<'a> {
    pub fn new(types: &'a [NamedType]) -> Self {
        Self(types.iter().map(|named| (named.info.name.as_str(), named)).collect())
    }

    fn definition(&self, name: &str) -> Option<&'a Definition> {
        self.0.get(name).map(|named| &named.definition)
    }

    /// The width that controllers see, which is zero for a value that is not a number to them.
    pub fn bitwidth(&self, field: &Field) -> i32 {
        let width = match field.type_name.as_deref().and_then(|name| self.definition(name)) {
            Some(Definition::NewType { translation: Some(translation), .. }) => translation.sdn_width.unwrap_or(0),
            Some(Definition::Enum(_)) => 0,
            _ => field.width,
        };
        width as i32
    }

    pub fn spec(&self, data_type: &DataType) -> p4::P4DataTypeSpec {
        let type_spec = match data_type {
            DataType::Bit(_) | DataType::Int(_) => TypeSpec::Bitstring(self.bitstring(data_type)),
            DataType::Bool => TypeSpec::Bool(p4::P4BoolType {}),
            DataType::Tuple(members) => TypeSpec::Tuple(p4::P4TupleTypeSpec {
                members: members.iter().map(|member| self.spec(member)).collect(),
            }),
            DataType::Named(name) if name == ERROR => TypeSpec::Error(p4::P4ErrorType {}),
            DataType::Named(name) => {
                let kind = match self.definition(name) {
                    Some(Definition::Struct(_)) => TypeSpec::Struct,
                    Some(Definition::Header(_)) => TypeSpec::Header,
                    Some(Definition::Enum(_)) => TypeSpec::Enum,
                    Some(Definition::SerializableEnum { .. }) => TypeSpec::SerializableEnum,
                    Some(Definition::NewType { .. }) | None => TypeSpec::NewType,
                };
                kind(P4NamedType { name: name.clone() })
            }
        };
        p4::P4DataTypeSpec { type_spec: Some(type_spec) }
    }

    /// A type as the field of a header, where only its bits count.
    fn bitstring(&self, data_type: &DataType) -> p4::P4BitstringLikeTypeSpec {
        let type_spec = match data_type {
            DataType::Int(width) => Bitstring::Int(p4::P4IntTypeSpec { bitwidth: *width as i32 }),
            other => Bitstring::Bit(p4::P4BitTypeSpec { bitwidth: self.width(other) as i32 }),
        };
        p4::P4BitstringLikeTypeSpec { type_spec: Some(type_spec), ..Default::default() }
    }

    fn width(&self, data_type: &DataType) -> u32 {
        let sum = |members: &[(String, DataType)]| members.iter().map(|(_, member)| self.width(member)).sum::<u32>();
        match data_type {
            DataType::Bit(width) | DataType::Int(width) => *width,
            DataType::Bool => 1,
            DataType::Tuple(members) => members.iter().map(|member| self.width(member)).sum(),
            DataType::Named(name) => match self.definition(name) {
                Some(Definition::Struct(members) | Definition::Header(members)) => sum(members),
                Some(Definition::SerializableEnum { width, .. }) => *width,
                Some(Definition::NewType { original, .. }) => self.width(original),
                Some(Definition::Enum(_)) | None => 32,
            },
        }
    }

    pub fn declarations(&self) -> p4::P4TypeInfo {
        let mut all = p4::P4TypeInfo::default();
        self.0.values().for_each(|named| self.declare(named, &mut all));
        all
    }

    fn declare(&self, NamedType { info, definition }: &NamedType, all: &mut p4::P4TypeInfo) {
        let name = info.name.clone();
        match definition {
            Definition::Struct(members) => {
                let members = members.iter().map(|(name, member)| p4::p4_struct_type_spec::Member {
                    name: name.clone(),
                    type_spec: Some(self.spec(member)),
                });
                all.structs.insert(name, declared!(P4StructTypeSpec, info, members: members.collect()));
            }
            Definition::Header(members) => {
                let members = members.iter().map(|(name, member)| p4::p4_header_type_spec::Member {
                    name: name.clone(),
                    type_spec: Some(self.bitstring(member)),
                });
                all.headers.insert(name, declared!(P4HeaderTypeSpec, info, members: members.collect()));
            }
            Definition::Enum(members) if name == ERROR => {
                all.error = Some(p4::P4ErrorTypeSpec { members: members.clone() });
            }
            Definition::Enum(members) => {
                let member = |name: &String| p4::p4_enum_type_spec::Member { name: name.clone(), ..Default::default() };
                all.enums.insert(name, declared!(P4EnumTypeSpec, info, members: members.iter().map(member).collect()));
            }
            Definition::SerializableEnum { width, members } => {
                let members = members.iter().map(|(name, value)| p4::p4_serializable_enum_type_spec::Member {
                    name: name.clone(),
                    value: value.to_be_bytes(),
                    ..Default::default()
                });
                let base = Some(p4::P4BitTypeSpec { bitwidth: *width as i32 });
                let spec =
                    declared!(P4SerializableEnumTypeSpec, info, underlying_type: base, members: members.collect());
                all.serializable_enums.insert(name, spec);
            }
            Definition::NewType { original, translation } => {
                let representation = Some(self.representation(original, translation.as_ref()));
                all.new_types.insert(name, declared!(P4NewTypeSpec, info, representation: representation));
            }
        }
    }

    fn representation(&self, original: &DataType, translation: Option<&Translation>) -> Representation {
        let Some(Translation { uri, sdn_width }) = translation else {
            return Representation::OriginalType(self.spec(original));
        };
        let sdn_type = sdn_width.map_or(SdnType::SdnString(SdnString {}), |width| SdnType::SdnBitwidth(width as i32));
        Representation::TranslatedType(p4::P4NewTypeTranslation { uri: uri.clone(), sdn_type: Some(sdn_type) })
    }
}
