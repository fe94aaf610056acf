//! Tests of the IR's arithmetic and of its verifier.

mod arithmetic;
mod verifier;
