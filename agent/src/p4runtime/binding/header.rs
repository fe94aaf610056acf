//! The controller headers: `metadata` of a packet-in or packet-out on one side, leading bytes on the other.

use bytes::Bytes;
use millrace_ir::limits::MAX_WIDTH;
use millrace_ir::schema::ControllerHeader;
use millrace_ir::{Bits, Program};
use millrace_proto::config::ControllerPacketMetadata;
use millrace_proto::config::controller_packet_metadata::Metadata;
use millrace_proto::v1::{PacketIn, PacketMetadata, PacketOut};

use super::scalar::Scalar;
use super::{Context, check_ids, concatenate, pair_up, split};
use crate::commands::names::has_suffix;
use crate::p4runtime::fault::{Fault, invalid, unimplemented};

struct Field {
    id: u32,
    scalar: Scalar,
    /// Controllers written for BMv2 leave padding out.
    is_padding: bool,
}

/// Without fields, a packet goes as it is.
#[derive(Default)]
pub struct Header {
    fields: Vec<Field>,
    width: u32,
    /// A field whose width neither P4Info nor the program gives. Such a header is of no use.
    unsized_field: Option<String>,
}

impl Header {
    /// BMv2 JSON does not mark these headers, so `declared` is `None` for it.
    pub fn bind(
        context: &Context<'_>,
        described: &ControllerPacketMetadata,
        declared: Option<&ControllerHeader>,
    ) -> Result<Self, String> {
        let mut unsized_field = None;
        let sized: Vec<(&Metadata, u32)> = match declared {
            Some(header) => {
                let names = header.fields.iter().map(|field| field.info.name.as_str());
                let paired = pair_up("field", &described.metadata, |field| (field.id, &field.name), names)?;
                paired.into_iter().zip(header.fields.iter().map(|field| field.width)).collect()
            }
            None => {
                check_ids("field", described.metadata.iter().map(|field| field.id))?;
                let widths = translated_widths(context.program, &described.metadata).unwrap_or_else(|| {
                    unsized_field = described.metadata.iter().find(|it| it.bitwidth == 0).map(|it| it.name.clone());
                    described.metadata.iter().map(|field| field.bitwidth.max(1) as u32).collect()
                });
                described.metadata.iter().zip(widths).collect()
            }
        };
        let width = sized.iter().map(|&(_, width)| width).fold(0, u32::saturating_add);
        if width > MAX_WIDTH {
            return Err(format!("it has more than {MAX_WIDTH} bits"));
        }
        let fields = sized.into_iter().map(|(field, width)| {
            let scalar = Scalar::bind(context, &field.name, (field.bitwidth, &field.type_name), width)?;
            let marked = field.annotations.iter().any(|annotation| annotation == "@padding");
            Ok(Field {
                id: field.id,
                scalar,
                is_padding: marked || field.name.split('_').any(|word| word.starts_with("pad")),
            })
        });
        Ok(Self { fields: fields.collect::<Result<_, String>>()?, width, unsized_field })
    }

    /// `None` if the frame is shorter than the header, or the header's length is unknown.
    pub fn parse(&self, mut frame: Bytes) -> Option<PacketIn> {
        if self.unsized_field.is_some() {
            return None;
        }
        let length = self.width.div_ceil(8);
        let header = Bits::from_be_bytes(length * 8, frame.get(..length as usize)?)?;
        let values = split(&header, self.fields.iter().map(|field| field.scalar.width));
        let metadata = (self.fields.iter().zip(values))
            .map(|(field, value)| PacketMetadata { metadata_id: field.id, value: field.scalar.encode(&value) });
        Some(PacketIn { metadata: metadata.collect(), payload: frame.split_off(length as usize) })
    }

    pub fn deparse(&self, packet: &PacketOut) -> Result<Vec<u8>, Fault> {
        if let Some(name) = &self.unsized_field {
            return Err(unimplemented(format!(
                "the program does not say how wide {name} is; load its P4 source instead"
            )));
        }
        let mut values = vec![None; self.fields.len()];
        for PacketMetadata { metadata_id, value } in &packet.metadata {
            let position = self.fields.iter().position(|field| field.id == *metadata_id);
            let position =
                position.ok_or_else(|| invalid(format!("packet_out has no metadata with id {metadata_id}")))?;
            let value = self.fields[position].scalar.decode(value).map_err(|fault| invalid(fault.message))?;
            if values[position].replace(value).is_some() {
                return Err(invalid(format!("metadata {metadata_id} is given twice")));
            }
        }
        let values = self.fields.iter().zip(values).map(|(Field { scalar, is_padding, .. }, value)| {
            let value = value.or_else(|| is_padding.then(|| Bits::zero(scalar.width)));
            value.ok_or_else(|| invalid(format!("the metadata {} is missing", scalar.name)))
        });
        let header = concatenate(&values.collect::<Result<Vec<_>, _>>()?);
        let mut frame = header.concat(&Bits::zero(self.width.wrapping_neg() % 8)).to_be_bytes();
        frame.extend_from_slice(&packet.payload);
        Ok(frame)
    }
}

/// For a field of a translated type, P4Info has only the controller's width. The true ones are those of the program's
/// header with the same fields.
fn translated_widths(program: &Program, described: &[Metadata]) -> Option<Vec<u32>> {
    described.iter().find(|field| field.type_name.is_some())?;
    program.headers.iter().filter(|header| header.fields.len() == described.len()).find_map(|header| {
        let widths = header.fields.iter().zip(described).map(|(variable, field)| {
            let variable = &program.variables[variable.index()];
            let width = variable.initial.width();
            let agrees = field.type_name.is_some() || i64::from(field.bitwidth) == i64::from(width);
            (agrees && has_suffix(&variable.name, &field.name)).then_some(width)
        });
        widths.collect()
    })
}
