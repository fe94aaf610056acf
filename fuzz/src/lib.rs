//! What the fuzz targets share. A target fails by a panic, a hang or running out of memory.

use std::sync::LazyLock;

use millrace::offline::{Engine, Offline, Outcome};
use millrace_compiler::{Compiled, Diagnostics, Input, Options, Standard};

/// Ethernet, IPv4 and UDP, which takes most parsers past their first state.
const PACKET: &[u8] = b"\0\0\0\0\0\x02\0\0\0\0\0\x01\x08\0\x45\0\0\x1c\0\0\0\0\x40\x11\0\0\x0a\0\x01\x01\x0a\0\x02\x01\
                        \x30\x39\x12\xb5\0\x08\0\0";

fn compile(bytes: &[u8], options: &Options) -> Result<Compiled, Diagnostics> {
    millrace_compiler::compile(Input { name: "fuzz", bytes }, options)
}

/// A program is refused with a reason, or else its device config compiles too and it runs a packet.
pub fn check_program(bytes: &[u8], standard: Option<Standard>) {
    // With a definition, the device config is the preprocessor's output and not the text as it came.
    let options = Options { standard, defines: vec!["FUZZING".into()], ..Options::default() };
    let compiled = match compile(bytes, &options) {
        Ok(compiled) => compiled,
        Err(diagnostics) => return assert!(!diagnostics.to_string().is_empty(), "refused without a reason"),
    };
    if let Err(diagnostics) = compile(&compiled.device_config, &Options::default()) {
        panic!("the device config does not compile: {diagnostics}");
    }
    if let Ok(mut switch) = Offline::new(compiled, Engine::Jit) {
        switch.inject(1, PACKET, &mut Outcome::default());
    }
}

/// A fresh switch whose program has one of every entity.
pub fn switch() -> Offline {
    static ENTITIES: LazyLock<Compiled> = LazyLock::new(|| {
        compile(include_bytes!("../../examples/entities.json"), &Options::default()).expect("the example compiles")
    });
    let compiled =
        Compiled { program: ENTITIES.program.clone(), warnings: Diagnostics::default(), device_config: Vec::new() };
    Offline::new(compiled, Engine::Interpreter).expect("the example loads")
}
