//! The keysets of select cases and table entries.

use super::{Parser, Result};
use crate::p4_16::ast::{Keyset, Keysets};

impl Parser<'_> {
    pub(super) fn keysets(&mut self) -> Result<Keysets> {
        let start = self.span();
        let sets = if self.at_keyset_tuple() {
            self.take();
            self.list(")", Self::keyset)?
        } else {
            vec![self.keyset()?]
        };
        Ok(Keysets { sets, span: self.since(start) })
    }

    /// Whether a parenthesis opens here that closes just before the colon.
    fn at_keyset_tuple(&self) -> bool {
        let mut depth = 0;
        for ahead in 0.. {
            match self.peek(ahead) {
                "(" => depth += 1,
                _ if depth == 0 => break,
                ")" if depth == 1 => return self.peek(ahead + 1) == ":",
                ")" => depth -= 1,
                "" | ";" => break,
                _ => {}
            }
        }
        false
    }

    fn keyset(&mut self) -> Result<Keyset> {
        if self.eat("default") || self.eat("_") {
            return Ok(Keyset::Any);
        }
        let first = self.expression()?;
        Ok(if self.eat("&&&") {
            Keyset::Mask(first, self.expression()?)
        } else if self.eat("..") {
            Keyset::Range(first, self.expression()?)
        } else {
            Keyset::Value(first)
        })
    }
}
