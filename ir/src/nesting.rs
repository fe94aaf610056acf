//! Bounds the recursion of decoding, which comes before the verifier can look at an expression.

use std::cell::Cell;

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use crate::limits::MAX_EXPRESSION_DEPTH;

thread_local! {
    /// The expressions that this thread has begun to decode and not finished. Serde has no way to pass it down.
    static DEPTH: Cell<u32> = const { Cell::new(0) };
}

/// One level of [`DEPTH`], for as long as it lives.
struct Level;

impl Level {
    fn enter() -> Option<Self> {
        (DEPTH.get() < MAX_EXPRESSION_DEPTH).then(|| {
            DEPTH.set(DEPTH.get() + 1);
            Self
        })
    }
}

impl Drop for Level {
    fn drop(&mut self) {
        DEPTH.set(DEPTH.get() - 1);
    }
}

/// Decodes the inside of an expression, unless that is deeper than the verifier allows.
pub(crate) fn bounded<'de, D: Deserializer<'de>, T: Deserialize<'de>>(decoder: D) -> Result<T, D::Error> {
    let too_deep = || D::Error::custom(format_args!("an expression is nested more than {MAX_EXPRESSION_DEPTH} deep"));
    let _level = Level::enter().ok_or_else(too_deep)?;
    T::deserialize(decoder)
}
