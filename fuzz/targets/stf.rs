//! The STF parser, and the runner behind it.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(lines) = millrace::stf::parse(bytes) {
        millrace::stf::execute(&mut millrace_fuzz::switch(), &lines, true);
    }
});
