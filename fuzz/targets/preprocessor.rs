//! The preprocessor. A tiny program follows the input, so that directives alone can make a valid file.

#![no_main]

const PROGRAM: &[u8] = b"\nparser start { return ingress; }\ncontrol ingress { }\n";

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| millrace_fuzz::check_program(&[bytes, PROGRAM].concat(), None));
