//! The runtime commands. A refused script changes nothing, and what any script leaves can be exported and loaded.

#![no_main]

use millrace::offline::Offline;
use millrace_agent::commands::{Script, run};

fn export(switch: &Offline) -> String {
    run(&switch.store, "", "export").expect("export")
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (switch, text) = (millrace_fuzz::switch(), millrace_compiler::text::decode(bytes));
    let before = export(&switch);
    if millrace_agent::run_commands(&switch.store, Script::new("fuzz", &text)).is_err() {
        assert_eq!(export(&switch), before, "a refused script left a trace");
    } else if let Err(error) = run(&millrace_fuzz::switch().store, "export", &export(&switch)) {
        panic!("{error}, in:\n{}", export(&switch));
    }
});
