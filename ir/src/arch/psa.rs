//! The stages and variables of the Portable Switch Architecture.

use serde::{Deserialize, Serialize};

use super::{StageKind, variables};
use crate::{BlockId, Builder, VarId};

/// The port on which a PSA program recirculates.
pub const PSA_PORT_RECIRCULATE: u32 = 0xffff_fffa;
/// The port on which a PSA program meets its controller.
pub const PSA_PORT_CPU: u32 = 0xffff_fffd;

variables! {
    /// Serves the ingress parser and the ingress control. `parser_error` is the front end's own.
    PsaIngressInput { ingress_port: 32, packet_path: 32, ingress_timestamp: 64, }
}

variables! {
    /// The switch sets `drop` before ingress.
    PsaIngressOutput {
        class_of_service: 8,
        clone: 1,
        clone_session_id: 16,
        drop: 1,
        resubmit: 1,
        multicast_group: 32,
        egress_port: 32,
    }
}

variables! {
    /// Serves the egress parser, control and deparser. `parser_error` is the front end's own.
    PsaEgressInput { class_of_service: 8, egress_port: 32, packet_path: 32, instance: 16, egress_timestamp: 64, }
}

variables! {
    PsaEgressOutput { clone: 1, clone_session_id: 16, drop: 1, }
}

/// The members of `PSA_PacketPath_t`, in the specification's order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PacketPath {
    Normal,
    NormalUnicast,
    NormalMulticast,
    CloneI2E,
    CloneE2E,
    Resubmit,
    Recirculate,
}

/// The Portable Switch Architecture. Each parser starts with every variable at its initial value, but for those that
/// the packet's path carries. A deparser's `out` parameter and the parser's `in` parameter are the same variables.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Psa {
    pub ingress_parser: BlockId,
    pub ingress: BlockId,
    pub ingress_deparser: BlockId,
    pub egress_parser: BlockId,
    pub egress: BlockId,
    pub egress_deparser: BlockId,
    pub ingress_input: PsaIngressInput,
    pub ingress_output: PsaIngressOutput,
    pub egress_input: PsaEgressInput,
    pub egress_output: PsaEgressOutput,
    /// The program's number for each [`PacketPath`].
    pub path_values: [u32; 7],
    pub normal_meta: Vec<VarId>,
    pub clone_i2e_meta: Vec<VarId>,
    pub clone_e2e_meta: Vec<VarId>,
    pub resubmit_meta: Vec<VarId>,
    pub recirculate_meta: Vec<VarId>,
}

impl Psa {
    pub fn declare(builder: &mut Builder) -> Self {
        Self {
            ingress_parser: builder.block(),
            ingress: builder.block(),
            ingress_deparser: builder.block(),
            egress_parser: builder.block(),
            egress: builder.block(),
            egress_deparser: builder.block(),
            ingress_input: PsaIngressInput::declare(builder, "istd"),
            ingress_output: PsaIngressOutput::declare(builder, "ostd"),
            egress_input: PsaEgressInput::declare(builder, "istd"),
            egress_output: PsaEgressOutput::declare(builder, "ostd"),
            path_values: [0, 1, 2, 3, 4, 5, 6],
            normal_meta: Vec::new(),
            clone_i2e_meta: Vec::new(),
            clone_e2e_meta: Vec::new(),
            resubmit_meta: Vec::new(),
            recirculate_meta: Vec::new(),
        }
    }

    pub(super) fn stages(&self) -> Vec<(&'static str, StageKind, BlockId)> {
        vec![
            ("ingress parser", StageKind::Parser, self.ingress_parser),
            ("ingress", StageKind::Control, self.ingress),
            ("ingress deparser", StageKind::Deparser, self.ingress_deparser),
            ("egress parser", StageKind::Parser, self.egress_parser),
            ("egress", StageKind::Control, self.egress),
            ("egress deparser", StageKind::Deparser, self.egress_deparser),
        ]
    }

    pub(super) fn bound_variables(&self) -> Vec<VarId> {
        [self.ingress_input.all(), self.ingress_output.all(), self.egress_input.all(), self.egress_output.all()]
            .concat()
    }

    pub(super) fn carried_variables(&self) -> Vec<VarId> {
        let clones = [&self.clone_i2e_meta[..], &self.clone_e2e_meta].concat();
        [&self.normal_meta[..], &clones, &self.resubmit_meta, &self.recirculate_meta].concat()
    }
}
