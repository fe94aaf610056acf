//! The P4Runtime messages and service, and their text, JSON and binary files.

#![forbid(unsafe_code)]
#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::panic))]

pub mod codec;
mod files;
mod text;

use std::sync::LazyLock;

use prost_reflect::{DescriptorPool, MessageDescriptor};

pub use files::{Error, Format, read, write};
pub use generated::google::rpc;
pub use generated::p4::config::v1 as config;
pub use generated::p4::config::v1::P4Info;
pub use generated::p4::v1;
pub use generated::stratum;

/// The schema of every message, as an encoded `FileDescriptorSet`.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

fn descriptor<M: prost::Name>() -> MessageDescriptor {
    static POOL: LazyLock<DescriptorPool> =
        LazyLock::new(|| DescriptorPool::decode(DESCRIPTORS).expect("the build script wrote valid descriptors"));
    POOL.get_message_by_name(&M::full_name()).expect("every generated message is in the schema")
}

#[allow(clippy::large_enum_variant, reason = "the layout is the code generator's")]
mod generated {
    pub mod google {
        pub mod rpc {
            tonic::include_proto!("google.rpc");
        }
    }

    pub mod stratum {
        tonic::include_proto!("stratum");
    }

    pub mod p4 {
        pub mod config {
            pub mod v1 {
                tonic::include_proto!("p4.config.v1");
            }
        }

        pub mod v1 {
            tonic::include_proto!("p4.v1");
        }
    }
}
