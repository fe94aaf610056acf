//! What travels on the stream: digests and controller headers.

use millrace_ir::schema::ControllerHeader;
use millrace_proto::config as p4;
use millrace_proto::config::P4Info;
use millrace_proto::config::p4_ids::Prefix;

use super::annotations::{plain, structured};
use super::{Error, Generator, field_ids, named_type};

impl Generator<'_> {
    pub(super) fn add_messages(&self, info: &mut P4Info) -> Result<(), Error> {
        for digest in self.schema.digests.iter().filter(|digest| !digest.info.hidden) {
            let type_spec = Some(self.types.spec(&digest.data_type));
            info.digests.push(p4::Digest { preamble: self.preamble(Prefix::Digest, &digest.info), type_spec });
        }
        for header in self.schema.controller_headers.iter().filter(|header| !header.info.hidden) {
            info.controller_packet_metadata.push(self.controller_header(header)?);
        }
        Ok(())
    }

    fn controller_header(&self, header: &ControllerHeader) -> Result<p4::ControllerPacketMetadata, Error> {
        let fields = header.fields.iter().zip(field_ids(&header.info, &header.fields)?);
        let metadata = fields.map(|(field, id)| p4::controller_packet_metadata::Metadata {
            id,
            name: field.info.name.clone(),
            bitwidth: self.types.bitwidth(field),
            type_name: named_type(&field.type_name),
            annotations: plain(&field.info),
            structured_annotations: structured(&field.info),
            annotation_locations: Vec::new(),
        });
        // The id is that of the header's type, but controllers find it as `packet_in` or `packet_out`.
        let by_role = |preamble| p4::Preamble { name: header.role.clone(), alias: header.role.clone(), ..preamble };
        let preamble = self.preamble(Prefix::ControllerHeader, &header.info).map(by_role);
        Ok(p4::ControllerPacketMetadata { preamble, metadata: metadata.collect() })
    }
}
