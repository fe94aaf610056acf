//! Binds a file's stages and metadata to v1model, and lowers the primitives that only `simple_switch` has.

use millrace_ir::{Architecture, V1Model};

use super::fault::Result;
use super::{Loader, Node, parameters, value_of};
use crate::lower::field_list;

/// The headers in which `simple_switch` looks for its fields.
const V1MODEL_FIELDS: [(&str, &[&str]); 3] = [
    ("standard_metadata", &["ingress_port", "egress_spec", "egress_port", "instance_type", "packet_length"]),
    ("queueing_metadata", &["enq_timestamp", "enq_qdepth", "deq_timedelta", "deq_qdepth", "qid"]),
    (
        "intrinsic_metadata",
        &["ingress_global_timestamp", "egress_global_timestamp", "mcast_grp", "egress_rid", "priority"],
    ),
];

impl<'a> Loader<'a> {
    pub(super) fn v1model(&mut self) -> Result<Architecture> {
        let mut v1 = V1Model::declare(&mut self.code, "");
        self.required("standard_metadata", "egress_spec")?;
        for (header, fields) in V1MODEL_FIELDS {
            for field in fields {
                if let Some((ours, theirs)) =
                    v1.standard.field(field).zip(self.instances.find(header, field, &self.code))
                {
                    *ours = theirs;
                }
            }
        }
        let [error, checksum_error] =
            ["parser_error", "checksum_error"].map(|field| self.instances.find("standard_metadata", field, &self.code));
        self.code.length = Some(v1.length);
        self.v1model = Some(v1.clone());
        self.parser(self.stage("parsers", "parser")?, v1.parser, error)?;
        self.verify_checksums(checksum_error)?;
        self.pipeline(self.stage("pipelines", "ingress")?, v1.ingress)?;
        self.digests.send(&mut self.code);
        self.in_egress = true;
        self.pipeline(self.stage("pipelines", "egress")?, v1.egress)?;
        self.deparser(self.stage("deparsers", "deparser")?, v1.deparser)?;
        Ok(Architecture::V1Model(self.v1model.clone().unwrap_or(v1)))
    }

    pub(super) fn ask_switch(&mut self, call: Node<'a>, op: &str) -> Result {
        let mut v1 = self.v1model.take().ok_or_else(|| call.fault(format!("a PSA program cannot use `{op}`")))?;
        let result = self.ask_v1model(call, op, &mut v1);
        self.v1model = Some(v1);
        result
    }

    fn ask_v1model(&mut self, call: Node<'a>, op: &str, v1: &mut V1Model) -> Result {
        let (request, session, list) = match op {
            "drop" => {
                self.code.mark_to_drop(v1, v1.standard.egress_spec, Some(v1.standard.mcast_grp));
                return parameters(call).map(|[]| ());
            }
            "mark_to_drop" => {
                let headers = self.header(&parameters::<1>(call)?[0])?;
                return self.for_chosen(call, headers, |this, header| {
                    let field = |name| this.instances.find_member(header, name, &this.code);
                    let spec = field("egress_spec").ok_or_else(|| call.fault("expected the standard metadata"))?;
                    this.code.mark_to_drop(v1, spec, field("mcast_grp"));
                    Ok(())
                });
            }
            "truncate" => {
                let bytes = self.index(&parameters::<1>(call)?[0])?;
                self.code.truncate(v1, bytes);
                return Ok(());
            }
            "resubmit" => (&v1.resubmit, None, &parameters::<1>(call)?[0]),
            "recirculate" => (&v1.recirculate, None, &parameters::<1>(call)?[0]),
            _ => {
                // In BMv2 the two primitives are one, and the pipeline decides which packet is cloned.
                let [session, list] = parameters(call)?;
                let request = if self.in_egress { &v1.clone_egress } else { &v1.clone_ingress };
                (request, Some(self.int(session)?.bits(32)), list)
            }
        };
        let request = request.clone();
        let id = value_of(list, "hexstr")?;
        let fields = match self.objects.field_lists.get(id) {
            Err(_) if id.u32()? == 0 => Vec::new(),
            list => self.listed_fields(list?)?,
        };
        self.code.request(&request, field_list(v1, fields), session);
        Ok(())
    }
}
