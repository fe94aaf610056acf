//! How a program's stages and variables are bound to an architecture.
//!
//! The variables named here may have any width up to 64 bits: the switch truncates what it writes and extends what
//! it reads. `declare` makes them with their standard widths and names, and an empty block for each stage.

use serde::{Deserialize, Serialize};

use crate::{BlockId, Builder, VarId};

/// The port on which a PSA program recirculates.
pub const PSA_PORT_RECIRCULATE: u32 = 0xffff_fffa;
/// The port on which a PSA program meets its controller.
pub const PSA_PORT_CPU: u32 = 0xffff_fffd;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Architecture {
    V1Model(V1Model),
    Psa(Psa),
}

/// What a stage may do to the packet's bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StageKind {
    Parser,
    Control,
    Deparser,
}

/// Declares a struct of variables, each with its standard width.
macro_rules! variables {
    ($(#[$doc:meta])* $name:ident { $($(#[$field_doc:meta])* $field:ident: $width:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Debug, Serialize, Deserialize)]
        pub struct $name {
            $($(#[$field_doc])* pub $field: VarId,)*
        }

        impl $name {
            /// Names the variables `prefix.field`, or leaves them unnamed if `prefix` is empty.
            pub fn declare(builder: &mut Builder, prefix: &str) -> Self {
                let name = |field| if prefix.is_empty() { String::new() } else { format!("{prefix}.{field}") };
                Self { $($field: builder.variable(name(stringify!($field)), $width),)* }
            }

            /// The variable of a field, so that a front end can use it or put its own in its place.
            pub fn field(&mut self, name: &str) -> Option<&mut VarId> {
                match name {
                    $(stringify!($field) => Some(&mut self.$field),)*
                    _ => None,
                }
            }

            pub fn all(&self) -> Vec<VarId> {
                vec![$(self.$field,)*]
            }
        }
    };
}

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
}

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
}

impl Architecture {
    /// As P4Info spells it.
    pub fn name(&self) -> &'static str {
        match self {
            Self::V1Model(_) => "v1model",
            Self::Psa(_) => "psa",
        }
    }

    /// The name, kind and entry of each stage, in the order in which a packet meets them.
    pub fn stages(&self) -> Vec<(&'static str, StageKind, BlockId)> {
        use StageKind::*;
        match self {
            Self::V1Model(v1) => vec![
                ("parser", Parser, v1.parser),
                ("ingress", Control, v1.ingress),
                ("egress", Control, v1.egress),
                ("deparser", Deparser, v1.deparser),
            ],
            Self::Psa(psa) => vec![
                ("ingress parser", Parser, psa.ingress_parser),
                ("ingress", Control, psa.ingress),
                ("ingress deparser", Deparser, psa.ingress_deparser),
                ("egress parser", Parser, psa.egress_parser),
                ("egress", Control, psa.egress),
                ("egress deparser", Deparser, psa.egress_deparser),
            ],
        }
    }

    /// The variables that the switch reads or writes.
    pub fn bound_variables(&self) -> Vec<VarId> {
        match self {
            Self::V1Model(v1) => (v1.requests().into_iter().flat_map(Request::all))
                .chain(v1.standard.all())
                .chain([v1.drop_port, v1.length, v1.truncate])
                .collect(),
            Self::Psa(psa) => {
                [psa.ingress_input.all(), psa.ingress_output.all(), psa.egress_input.all(), psa.egress_output.all()]
                    .concat()
            }
        }
    }

    /// The lists of variables that a copy of a packet may take along.
    pub fn carried_lists(&self) -> Vec<&[VarId]> {
        match self {
            Self::V1Model(v1) => v1.field_lists.iter().map(Vec::as_slice).collect(),
            Self::Psa(psa) => {
                vec![
                    &psa.normal_meta,
                    &psa.clone_i2e_meta,
                    &psa.clone_e2e_meta,
                    &psa.resubmit_meta,
                    &psa.recirculate_meta,
                ]
            }
        }
    }
}
