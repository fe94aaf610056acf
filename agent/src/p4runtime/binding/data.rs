//! `P4Data`: the values of registers and digests. The dataplane holds each as one bit string, first member highest.

use bytes::Bytes;
use millrace_ir::Bits;
use millrace_ir::Schema;
use millrace_ir::schema::{DataType, Definition};
use millrace_proto::config::p4_bitstring_like_type_spec::TypeSpec as Bitstring;
use millrace_proto::config::p4_data_type_spec::TypeSpec;
use millrace_proto::config::p4_new_type_spec::Representation;
use millrace_proto::config::{P4BitstringLikeTypeSpec, P4DataTypeSpec};
use millrace_proto::v1::p4_data::Data;
use millrace_proto::v1::{P4Data, P4Header, P4StructLike};

use super::scalar::{Scalar, enum_members};
use super::{Context, concatenate, split};
use crate::p4runtime::bytestring;
use crate::p4runtime::fault::{Fault, invalid, out_of_range};
use crate::p4runtime::limits::{MAX_TYPE_DEPTH, MAX_TYPE_NODES};

const ENUM_WIDTH: u32 = 32;

pub enum Shape {
    Bits(Scalar),
    Int(u32),
    Bool(u32),
    Enum(Scalar),
    Error(Scalar),
    SerializableEnum(Scalar),
    Tuple(Vec<Shape>),
    Struct(Vec<Shape>),
    /// Its first member is its validity.
    Header(Vec<Shape>),
}

impl Shape {
    /// Binds a type of P4Info to values that the program makes of fields with these widths.
    pub fn bind(context: &Context<'_>, spec: &Option<P4DataTypeSpec>, widths: &[u32]) -> Result<Self, String> {
        let as_declared = Binder { context, widths: &[], leaves: 0, nodes: 0 }.shape(spec, 0)?;
        let total: u64 = widths.iter().copied().map(u64::from).sum();
        // Only the program knows how wide a translated type, an enum or a bool is. But BMv2 JSON may not tell fields apart.
        let mut binder = Binder { context, widths, leaves: 0, nodes: 0 };
        match binder.shape(spec, 0) {
            Ok(shape) if binder.leaves == widths.len() => Ok(shape),
            _ if u64::from(as_declared.width()) == total => Ok(as_declared),
            _ => Err(format!("its type has {} bits in P4Info and {total} in the program", as_declared.width())),
        }
    }

    fn width(&self) -> u32 {
        match self {
            Self::Bits(scalar) | Self::Enum(scalar) | Self::Error(scalar) | Self::SerializableEnum(scalar) => {
                scalar.width
            }
            Self::Int(width) | Self::Bool(width) => *width,
            Self::Tuple(members) | Self::Struct(members) | Self::Header(members) => {
                members.iter().map(Self::width).fold(0, u32::saturating_add)
            }
        }
    }

    pub fn encode(&self, value: &Bits) -> P4Data {
        let parts = |members: &[Self]| split(value, members.iter().map(Self::width)).collect::<Vec<_>>();
        let list = |members: &[Self]| P4StructLike {
            members: members.iter().zip(parts(members)).map(|(member, part)| member.encode(&part)).collect(),
        };
        let text = |scalar: &Scalar| String::from_utf8_lossy(&scalar.encode(value)).into_owned();
        let data = match self {
            Self::Bits(_) | Self::Int(_) => Data::Bitstring(self.to_bytes(value)),
            Self::Bool(_) => Data::Bool(!value.is_zero()),
            Self::Enum(scalar) => Data::Enum(text(scalar)),
            Self::Error(scalar) => Data::Error(text(scalar)),
            Self::SerializableEnum(scalar) => Data::EnumValue(scalar.encode(value)),
            Self::Tuple(members) => Data::Tuple(list(members)),
            Self::Struct(members) => Data::Struct(list(members)),
            Self::Header(_) if !value.is_negative() => Data::Header(P4Header::default()),
            Self::Header(members) => {
                let fields = members.iter().zip(parts(members)).skip(1).map(|(field, part)| field.to_bytes(&part));
                Data::Header(P4Header { is_valid: true, bitstrings: fields.collect() })
            }
        };
        P4Data { data: Some(data) }
    }

    pub fn decode(&self, given: &P4Data) -> Result<Bits, Fault> {
        match (self, &given.data) {
            (Self::Bits(_) | Self::Int(_), Some(Data::Bitstring(bytes))) => self.parse_bytes(bytes),
            (Self::Bool(width), Some(Data::Bool(truth))) => Ok(Bits::new(*width, (*truth).into())),
            (Self::Enum(scalar), Some(Data::Enum(name))) | (Self::Error(scalar), Some(Data::Error(name))) => {
                scalar.decode(name.as_bytes())
            }
            (Self::SerializableEnum(scalar), Some(Data::EnumValue(bytes))) => scalar.decode(bytes),
            (Self::Tuple(members), Some(Data::Tuple(list))) | (Self::Struct(members), Some(Data::Struct(list))) => {
                join(members, &list.members, Self::decode)
            }
            (Self::Header(members), Some(Data::Header(P4Header { is_valid: true, bitstrings }))) => {
                Ok(Bits::ones(1).concat(&join(&members[1..], bitstrings, |field, bytes| field.parse_bytes(bytes))?))
            }
            (Self::Header(_), Some(Data::Header(invalid))) if invalid.bitstrings.is_empty() => {
                Ok(Bits::zero(self.width()))
            }
            _ => Err(invalid("the data is not of the type that P4Info gives")),
        }
    }

    fn to_bytes(&self, value: &Bits) -> Bytes {
        match self {
            Self::Bits(scalar) => scalar.encode(value),
            _ => bytestring::from_signed(value),
        }
    }

    fn parse_bytes(&self, bytes: &[u8]) -> Result<Bits, Fault> {
        let width = self.width();
        match self {
            Self::Bits(scalar) => scalar.decode(bytes),
            _ => bytestring::signed(bytes, width)
                .ok_or_else(|| out_of_range(format!("the value is not an int<{width}>"))),
        }
    }
}

fn join<T>(members: &[Shape], given: &[T], decode: fn(&Shape, &T) -> Result<Bits, Fault>) -> Result<Bits, Fault> {
    if members.len() != given.len() {
        return Err(invalid(format!("the data has {} members where its type has {}", given.len(), members.len())));
    }
    let parts = members.iter().zip(given).map(|(member, given)| decode(member, given));
    Ok(concatenate(&parts.collect::<Result<Vec<_>, _>>()?))
}

/// The widths of the fields that make up a value of the program's type.
pub fn leaf_widths(schema: &Schema, data_type: &DataType) -> Vec<u32> {
    let all =
        |members: &[(String, DataType)]| members.iter().flat_map(|(_, member)| leaf_widths(schema, member)).collect();
    match data_type {
        DataType::Bit(width) | DataType::Int(width) => vec![*width],
        DataType::Bool => vec![1],
        DataType::Tuple(members) => members.iter().flat_map(|member| leaf_widths(schema, member)).collect(),
        DataType::Named(name) => {
            match schema.types.iter().find(|named| named.info.name == *name).map(|n| &n.definition) {
                Some(Definition::Struct(members)) => all(members),
                Some(Definition::Header(members)) => [vec![1], all(members)].concat(),
                Some(Definition::SerializableEnum { width, .. }) => vec![*width],
                Some(Definition::NewType { original, .. }) => leaf_widths(schema, original),
                Some(Definition::Enum(_)) | None => vec![ENUM_WIDTH],
            }
        }
    }
}

struct Binder<'a> {
    context: &'a Context<'a>,
    /// What the program says of each leaf; empty to take P4Info's word.
    widths: &'a [u32],
    leaves: usize,
    nodes: usize,
}

impl Binder<'_> {
    fn leaf(&mut self, usual: u32) -> u32 {
        self.leaves += 1;
        self.widths.get(self.leaves - 1).copied().unwrap_or(usual)
    }

    fn sized_leaf(&mut self, bitwidth: i32) -> Result<u32, String> {
        let width = u32::try_from(bitwidth).ok().filter(|&width| self.leaf(width) == width);
        width.ok_or_else(|| format!("a field of its type cannot have {bitwidth} bits"))
    }

    fn shape(&mut self, spec: &Option<P4DataTypeSpec>, depth: usize) -> Result<Shape, String> {
        self.nodes += 1;
        if depth > MAX_TYPE_DEPTH || self.nodes + self.leaves > MAX_TYPE_NODES {
            return Err(format!("its type is more than {MAX_TYPE_DEPTH} deep or has over {MAX_TYPE_NODES} parts"));
        }
        let types = self.context.types;
        let missing = |name: &str| format!("type_info does not describe {name}");
        let enumeration = |name: &str, width| {
            enum_members(types, name)
                .map(|members| Scalar::enumeration(name, width, members))
                .ok_or_else(|| missing(name))
        };
        Ok(match spec.as_ref().and_then(|spec| spec.type_spec.as_ref()).ok_or("it has no type")? {
            TypeSpec::Bitstring(bitstring) => self.bitstring(Some(bitstring))?,
            TypeSpec::Bool(_) => Shape::Bool(self.leaf(1)),
            TypeSpec::Enum(named) => Shape::Enum(enumeration(&named.name, self.leaf(ENUM_WIDTH))?),
            TypeSpec::Error(_) => Shape::Error(enumeration("error", self.leaf(ENUM_WIDTH))?),
            TypeSpec::SerializableEnum(named) => {
                let base = types.serializable_enums.get(&named.name).and_then(|spec| spec.underlying_type);
                let width = self.sized_leaf(base.ok_or_else(|| missing(&named.name))?.bitwidth)?;
                Shape::SerializableEnum(Scalar::plain(&named.name, width))
            }
            TypeSpec::Tuple(tuple) => {
                let members = tuple.members.iter().map(|member| self.shape(&Some(member.clone()), depth + 1));
                Shape::Tuple(members.collect::<Result<_, _>>()?)
            }
            TypeSpec::Struct(named) => {
                let members = types.structs.get(&named.name).ok_or_else(|| missing(&named.name))?.members.iter();
                Shape::Struct(members.map(|member| self.shape(&member.type_spec, depth + 1)).collect::<Result<_, _>>()?)
            }
            TypeSpec::Header(named) => {
                let fields = types.headers.get(&named.name).ok_or_else(|| missing(&named.name))?.members.iter();
                let validity = self.sized_leaf(1).map(Shape::Bool);
                let fields = fields.map(|field| self.bitstring(field.type_spec.as_ref()));
                Shape::Header([validity].into_iter().chain(fields).collect::<Result<_, _>>()?)
            }
            TypeSpec::NewType(named) => {
                match types.new_types.get(&named.name).and_then(|new| new.representation.as_ref()) {
                    Some(Representation::OriginalType(original)) => self.shape(&Some(original.clone()), depth + 1)?,
                    _ => {
                        let scalar = Scalar::of_type(self.context, &named.name, &named.name, 0);
                        let mut scalar = scalar.ok_or_else(|| missing(&named.name))?;
                        scalar.width = self.leaf(scalar.outer_width());
                        Shape::Bits(scalar)
                    }
                }
            }
            TypeSpec::HeaderUnion(_) | TypeSpec::HeaderStack(_) | TypeSpec::HeaderUnionStack(_) => {
                return Err("a register or digest cannot hold a header stack or union".into());
            }
        })
    }

    fn bitstring(&mut self, spec: Option<&P4BitstringLikeTypeSpec>) -> Result<Shape, String> {
        match spec.and_then(|spec| spec.type_spec) {
            Some(Bitstring::Bit(bit)) => Ok(Shape::Bits(Scalar::plain("the value", self.sized_leaf(bit.bitwidth)?))),
            Some(Bitstring::Int(int)) => Ok(Shape::Int(self.sized_leaf(int.bitwidth)?)),
            Some(Bitstring::Varbit(_)) | None => Err("a register or digest cannot hold a varbit".into()),
        }
    }
}
