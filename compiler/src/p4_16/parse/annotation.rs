//! Annotations.

use super::{Parser, Result};
use crate::lexer::Kind;
use crate::p4_16::ast::{Annotation, AnnotationBody, Ident};

/// The annotations whose arguments are expressions that we evaluate.
const INTERPRETED: [&str; 15] = [
    "name",
    "id",
    "brief",
    "description",
    "deprecated",
    "noWarn",
    "match",
    "field_list",
    "priority",
    "pkginfo",
    "platform_property",
    "controller_header",
    "max_group_size",
    "max_member_weight",
    "selector_size_semantics",
];

impl<'a> Parser<'a> {
    pub(super) fn annotations(&mut self) -> Result<Vec<Annotation>> {
        let mut annotations = Vec::new();
        while self.eat("@") {
            let is_pragma = self.eat("pragma");
            if self.token(0).kind != Kind::Word {
                return Err(self.expected("the name of an annotation"));
            }
            let name = self.word();
            let body = if is_pragma {
                let start = self.at;
                while !self.token(0).line_start {
                    self.take();
                }
                self.free_body(&name, start, self.at)?
            } else if self.eat("[") {
                AnnotationBody::Structured(self.arguments("]")?)
            } else if self.eat("(") {
                let start = self.at;
                self.skip_to_closing_parenthesis()?;
                self.free_body(&name, start, self.at - 1)?
            } else {
                AnnotationBody::Free { tokens: None, arguments: Vec::new() }
            };
            annotations.push(Annotation { name, body });
        }
        Ok(annotations)
    }

    fn skip_to_closing_parenthesis(&mut self) -> Result<()> {
        let mut depth = 1;
        while depth > 0 {
            if self.token(0).kind == Kind::End {
                return Err(self.expected("`)`"));
            }
            let token = self.take();
            depth += i32::from(token.is("(")) - i32::from(token.is(")"));
        }
        Ok(())
    }

    fn free_body(&mut self, name: &Ident, start: usize, end: usize) -> Result<AnnotationBody> {
        let mut arguments = Vec::new();
        if INTERPRETED.contains(&&*name.name) {
            let after = std::mem::replace(&mut self.at, start);
            while self.at < end {
                arguments.push(self.argument()?);
                if self.at < end {
                    self.expect(",")?;
                }
            }
            self.at = after;
        }
        Ok(AnnotationBody::Free { tokens: Some(self.tokens[start..end].to_vec()), arguments })
    }
}
