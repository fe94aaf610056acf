//! The stages and variables of v1model.

use serde::{Deserialize, Serialize};

use super::{StageKind, variables};
use crate::{BlockId, Builder, VarId};

variables! {
    /// The fields of v1model's `standard_metadata_t` that the switch reads or writes. `parser_error` and
    /// `checksum_error` are the front end's own.
    StandardMetadata {
        ingress_port: 9,
        egress_spec: 9,
        egress_port: 9,
        instance_type: 32,
        packet_length: 32,
        enq_timestamp: 32,
        enq_qdepth: 19,
        deq_timedelta: 32,
        deq_qdepth: 19,
        qid: 5,
        ingress_global_timestamp: 48,
        egress_global_timestamp: 48,
        mcast_grp: 16,
        egress_rid: 16,
        priority: 3,
    }
}

variables! {
    /// Asks for a copy or another pass at the end of the control, so that the last call wins.
    Request {
        wanted: 1,
        /// One more than the index in [`V1Model::field_lists`] of the metadata to keep; zero keeps none.
        field_list: 16,
        /// The clone session, for a clone to egress.
        session: 32,
    }
}

/// BMv2's `simple_switch`, which P4_14 programs run on too.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct V1Model {
    /// With checksum verification. A parser error returns like `accept`.
    pub parser: BlockId,
    pub ingress: BlockId,
    pub egress: BlockId,
    /// With checksum updates.
    pub deparser: BlockId,
    pub standard: StandardMetadata,
    /// Set by the switch; `mark_to_drop` copies it to `egress_spec`.
    pub drop_port: VarId,
    /// Starts as the packet's length, and becomes `packet_length` in egress. The front end adjusts it for the headers
    /// that it adds and removes.
    pub length: VarId,
    /// Zero, or one more than the number of bytes that the packet is cut to when it leaves.
    pub truncate: VarId,
    pub field_lists: Vec<Vec<VarId>>,
    /// Read at the end of ingress: a clone of the packet as it entered, for egress.
    pub clone_ingress: Request,
    /// Read at the end of ingress: a clone of the packet as it entered, for the parser. P4_14 only.
    pub clone_ingress_to_ingress: Request,
    /// Read at the end of egress: a clone of the packet as it is, for egress.
    pub clone_egress: Request,
    /// Read at the end of egress: a clone of the deparsed packet, for the parser. P4_14 only.
    pub clone_egress_to_ingress: Request,
    pub resubmit: Request,
    pub recirculate: Request,
}

impl V1Model {
    /// `standard` is the program's name for the standard metadata.
    pub fn declare(builder: &mut Builder, standard: &str) -> Self {
        Self {
            parser: builder.block(),
            ingress: builder.block(),
            egress: builder.block(),
            deparser: builder.block(),
            standard: StandardMetadata::declare(builder, standard),
            drop_port: builder.variable("", 32),
            length: builder.variable("", 32),
            truncate: builder.variable("", 33),
            field_lists: Vec::new(),
            clone_ingress: Request::declare(builder, ""),
            clone_ingress_to_ingress: Request::declare(builder, ""),
            clone_egress: Request::declare(builder, ""),
            clone_egress_to_ingress: Request::declare(builder, ""),
            resubmit: Request::declare(builder, ""),
            recirculate: Request::declare(builder, ""),
        }
    }

    pub fn requests(&self) -> [&Request; 6] {
        [
            &self.clone_ingress,
            &self.clone_ingress_to_ingress,
            &self.clone_egress,
            &self.clone_egress_to_ingress,
            &self.resubmit,
            &self.recirculate,
        ]
    }

    pub(super) fn stages(&self) -> Vec<(&'static str, StageKind, BlockId)> {
        vec![
            ("parser", StageKind::Parser, self.parser),
            ("ingress", StageKind::Control, self.ingress),
            ("egress", StageKind::Control, self.egress),
            ("deparser", StageKind::Deparser, self.deparser),
        ]
    }

    pub(super) fn bound_variables(&self) -> Vec<VarId> {
        let requests = self.requests().into_iter().flat_map(Request::all);
        requests.chain(self.standard.all()).chain([self.drop_port, self.length, self.truncate]).collect()
    }
}
