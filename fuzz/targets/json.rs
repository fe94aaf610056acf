//! The BMv2 JSON loader.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if bytes.starts_with(b"{") {
        millrace_fuzz::check_program(bytes, None);
    }
});
