//! The P4Runtime messages and service, and their text, JSON and binary files.

#![forbid(unsafe_code)]
#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::panic))]

mod files;
mod text;

pub use files::{Error, Format, MAX_NESTING, Named, read, write};
pub use generated::google::rpc;
pub use generated::p4::config::v1 as config;
pub use generated::p4::config::v1::P4Info;
pub use generated::p4::{tmp as legacy, v1};

/// The schema of every message, as an encoded `FileDescriptorSet`.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

#[allow(clippy::large_enum_variant, reason = "the layout is the code generator's")]
mod generated {
    pub mod google {
        pub mod rpc {
            tonic::include_proto!("google.rpc");
        }
    }

    pub mod p4 {
        pub mod config {
            pub mod v1 {
                tonic::include_proto!("p4.config.v1");
            }
        }

        pub mod tmp {
            tonic::include_proto!("p4.tmp");
        }

        pub mod v1 {
            tonic::include_proto!("p4.v1");
        }
    }
}
