//! One key, parameter, index or field: what the controller sends, and what the dataplane holds.

use std::sync::Arc;

use bytes::Bytes;
use millrace_ir::{Bits, PSA_PORT_CPU};
use millrace_proto::config::p4_new_type_spec::Representation;
use millrace_proto::config::p4_new_type_translation::SdnType;
use millrace_proto::config::{P4NamedType, P4TypeInfo};

use super::Context;
use crate::p4runtime::bytestring;
use crate::p4runtime::fault::{Fault, invalid, out_of_range};
use crate::store::{Dictionary, error};

/// The widest number that a controller may use for a translated type.
const MAX_SDN_WIDTH: i32 = 1024;

#[derive(Clone)]
pub struct Scalar {
    pub name: String,
    /// In the dataplane.
    pub width: u32,
    form: Form,
}

#[derive(Clone)]
enum Form {
    Plain,
    /// `@p4runtime_translation`. A number stands for itself, but for the reserved number of the CPU port.
    Translated {
        sdn_width: u32,
        spelling: Spelling,
        cpu_port: Option<u32>,
    },
    /// An `enum` without a base type, or `error`: the name of a member.
    Named(Vec<String>),
}

#[derive(Clone)]
enum Spelling {
    Binary,
    /// The strings of a port type: a port's number is not the switch's to choose.
    Decimal,
    /// A string stands for the number that `strings` chose for it, or else for the one that it spells.
    Any {
        type_name: String,
        dictionary: Arc<Dictionary>,
    },
}

fn decimal(bytes: &[u8]) -> Option<Bits> {
    let number: u64 = str::from_utf8(bytes).ok()?.parse().ok()?;
    (number.to_string().as_bytes() == bytes).then(|| Bits::new(64, number))
}

/// As in `PortId_t` or `port_id_t`, but not `transport_t`.
fn mentions_port(name: &str) -> bool {
    name.contains("Port")
        || name.to_lowercase().split(|c: char| !c.is_alphanumeric()).any(|word| word.starts_with("port"))
}

impl Scalar {
    pub fn plain(name: &str, width: u32) -> Self {
        Self { name: name.into(), width, form: Form::Plain }
    }

    pub fn enumeration(name: &str, width: u32, members: Vec<String>) -> Self {
        Self { name: name.into(), width, form: Form::Named(members) }
    }

    /// Binds a field of P4Info to one of `width` bits in the program.
    pub fn bind(
        context: &Context<'_>,
        name: &str,
        (bitwidth, type_name): (i32, &Option<P4NamedType>),
        width: u32,
    ) -> Result<Self, String> {
        // An `error` has neither a width nor a type name.
        let type_name = type_name.as_ref().map(|named| &*named.name).or((bitwidth == 0).then_some("error"));
        match type_name.and_then(|type_name| Self::of_type(context, name, type_name, width)) {
            Some(scalar) => Ok(scalar),
            None if i64::from(bitwidth) == i64::from(width) => Ok(Self::plain(name, width)),
            None => Err(format!("{name} has {bitwidth} bits in P4Info and {width} in the program")),
        }
    }

    /// `None` unless controllers spell values of the named type otherwise than the dataplane does.
    pub fn of_type(context: &Context<'_>, name: &str, type_name: &str, width: u32) -> Option<Self> {
        if let Some(members) = enum_members(context.types, type_name) {
            return Some(Self::enumeration(name, width, members));
        }
        let Some(Representation::TranslatedType(translation)) = &context.types.new_types.get(type_name)?.representation
        else {
            return None;
        };
        let (sdn_width, spelling) = match translation.sdn_type.as_ref()? {
            SdnType::SdnBitwidth(width) => ((*width).clamp(1, MAX_SDN_WIDTH) as u32, Spelling::Binary),
            SdnType::SdnString(_) if mentions_port(type_name) || mentions_port(&translation.uri) => {
                (64, Spelling::Decimal)
            }
            SdnType::SdnString(_) => {
                (64, Spelling::Any { type_name: type_name.into(), dictionary: context.dictionary.clone() })
            }
        };
        let is_port = translation.uri.ends_with("PortId_t") || translation.uri.ends_with("PortIdInHeader_t");
        let cpu_port = context.cpu_port.filter(|_| is_port && sdn_width >= 32);
        Some(Self { name: name.into(), width, form: Form::Translated { sdn_width, spelling, cpu_port } })
    }

    /// The width in which the controller gives masks and prefix lengths.
    pub fn outer_width(&self) -> u32 {
        match self.form {
            Form::Translated { sdn_width, .. } => sdn_width,
            Form::Plain | Form::Named(_) => self.width,
        }
    }

    /// Whether every bit means the same on both sides, so that masks and ranges carry over.
    pub fn is_transparent(&self) -> bool {
        match self.form {
            Form::Plain => true,
            Form::Translated { sdn_width, spelling: Spelling::Binary, cpu_port: None } => sdn_width == self.width,
            Form::Translated { .. } | Form::Named(_) => false,
        }
    }

    /// Whether controllers spell it as text.
    pub fn is_text(&self) -> bool {
        !matches!(self.form, Form::Plain | Form::Translated { spelling: Spelling::Binary, .. })
    }

    /// The name of its type, if that takes any string.
    pub fn string_type(&self) -> Option<&str> {
        match &self.form {
            Form::Translated { spelling: Spelling::Any { type_name, .. }, .. } => Some(type_name),
            _ => None,
        }
    }

    /// A string that has no number yet is `NotFound`.
    pub fn decode(&self, bytes: &[u8]) -> Result<Bits, Fault> {
        let name = &self.name;
        match &self.form {
            Form::Plain => self.outer_bits(bytes),
            Form::Translated { spelling: Spelling::Binary, .. } => self.inward(&self.outer_bits(bytes)?),
            Form::Translated { .. } if bytes.is_empty() => Err(invalid(format!("{name} is an empty string"))),
            Form::Translated { spelling: Spelling::Decimal, .. } => self
                .inward(&decimal(bytes).ok_or_else(|| invalid(format!("{name} must be a port's number, in decimal")))?),
            Form::Translated { spelling: Spelling::Any { type_name, dictionary }, .. } => {
                let spelled =
                    || self.inward(&decimal(bytes)?).ok().filter(|it| dictionary.string(type_name, it).is_none());
                let number = dictionary.number(type_name, self.width, bytes).or_else(spelled);
                number.ok_or_else(|| error!(NotFound, "no entry or member has this string for {name}"))
            }
            Form::Named(members) => match members.iter().position(|member| member.as_bytes() == bytes) {
                Some(index) => Ok(Bits::new(self.width, index as u64)),
                None => Err(invalid(format!("{name} must be the name of a member of its type"))),
            },
        }
    }

    pub fn encode(&self, value: &Bits) -> Bytes {
        match &self.form {
            Form::Plain => bytestring::from_unsigned(value),
            Form::Translated { spelling: Spelling::Binary, .. } => bytestring::from_unsigned(&self.outward(value)),
            Form::Translated { spelling: Spelling::Any { type_name, dictionary }, .. }
                if let Some(string) = dictionary.string(type_name, value) =>
            {
                string.into()
            }
            Form::Translated { .. } => self.outward(value).limb(0).to_string().into(),
            Form::Named(members) => members.get(value.limb(0) as usize).cloned().unwrap_or_default().into(),
        }
    }

    /// A byte string of the controller's width, untranslated.
    pub fn outer_bits(&self, bytes: &[u8]) -> Result<Bits, Fault> {
        let (name, width) = (&self.name, self.outer_width());
        bytestring::unsigned(bytes, width).ok_or_else(|| match bytes {
            [] => out_of_range(format!("{name} is an empty byte string; zero is one zero byte")),
            _ => out_of_range(format!("{name} does not fit in {width} bits")),
        })
    }

    /// From the controller's number to the dataplane's.
    pub fn inward(&self, value: &Bits) -> Result<Bits, Fault> {
        let value = match self.form {
            Form::Translated { cpu_port: Some(cpu), .. } if value.to_u64() == Some(PSA_PORT_CPU.into()) => {
                &Bits::new(32, cpu.into())
            }
            _ => value,
        };
        match value.significant_bits() <= self.width {
            true => Ok(value.resize(self.width)),
            false => {
                Err(out_of_range(format!("{} does not fit in the {} bits that the switch has", self.name, self.width)))
            }
        }
    }

    pub fn outward(&self, value: &Bits) -> Bits {
        match self.form {
            Form::Translated { cpu_port: Some(cpu), .. } if value.to_u64() == Some(cpu.into()) => {
                Bits::new(32, PSA_PORT_CPU.into())
            }
            _ => value.clone(),
        }
    }
}

pub fn enum_members(types: &P4TypeInfo, name: &str) -> Option<Vec<String>> {
    match name {
        "error" => Some(types.error.as_ref()?.members.clone()),
        _ => Some(types.enums.get(name)?.members.iter().map(|member| member.name.clone()).collect()),
    }
}
