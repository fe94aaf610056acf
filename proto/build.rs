//! Compiles `schema/` with protox, so that building needs no `protoc`.

use std::{env, error::Error, fs, path::PathBuf};

use prost::Message;

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=schema");
    let descriptors = protox::Compiler::new(["schema"])?
        .include_imports(true)
        .open_files(["p4/v1/p4runtime.proto", "stratum/role_config.proto"])?
        .file_descriptor_set();
    fs::write(PathBuf::from(env::var("OUT_DIR")?).join("descriptors.bin"), descriptors.encode_to_vec())?;
    let mut config = tonic_prost_build::Config::new();
    config.enable_type_names().type_name_domain(["."], "type.googleapis.com");
    tonic_prost_build::configure()
        .codec_path("crate::codec::BoundedCodec")
        // Values stay slices of the received buffer: decoding a batch allocates nothing for them.
        .bytes(".p4.v1")
        // The same program always gives the same bytes.
        .btree_map(".")
        .compile_fds_with_config(descriptors, config)?;
    Ok(())
}
