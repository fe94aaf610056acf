//! The P4_16 front end.

#![no_main]

use millrace_compiler::Standard;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| millrace_fuzz::check_program(bytes, Some(Standard::P4_16)));
