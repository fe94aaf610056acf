//! Annotations, and the arguments of those that we interpret.

use super::{Checker, Result, fail};
use crate::diagnostics::Diagnostic;
use crate::p4_16::ast::{self, AnnotationBody};
use crate::p4_16::tree::{Annotation, Annotations, Expr};
use crate::p4_16::types::Type;
use crate::source::Span;

impl Checker<'_> {
    /// A wrong annotation is reported and left out.
    pub(super) fn annotations(&mut self, written: &[ast::Annotation]) -> Annotations {
        let mut checked: Vec<Annotation> = Vec::new();
        for annotation in written {
            let result = self.annotation(annotation, &checked);
            checked.extend(self.report(result));
        }
        Annotations(checked.into())
    }

    fn annotation(&mut self, written: &ast::Annotation, earlier: &[Annotation]) -> Result<Annotation> {
        let name = written.name.clone();
        self.spend(earlier.len() as u64, name.span)?;
        let (tokens, arguments) = match &written.body {
            AnnotationBody::Free { tokens, arguments } => (Some(tokens.clone().unwrap_or_default()), arguments),
            AnnotationBody::Structured(arguments) => (None, arguments),
        };
        let clashes = |other: &Annotation| other.name.name == name.name && (other.tokens.is_none() || tokens.is_none());
        if earlier.iter().any(clashes) {
            return fail(
                name.span,
                format!("the structured annotation `@{}` must be the only one of its name", name.name),
            );
        }
        if matches!(&*name.name, "name" | "hidden") && earlier.iter().any(|other| other.name.name == name.name) {
            return fail(name.span, format!("`@{}` is given twice", name.name));
        }
        let values = self.each(arguments, |checker, argument| {
            let value = checker.expression(&argument.value)?;
            let is_plain = value.ty.decayed().is_numeric() || matches!(value.ty, Type::Bool | Type::String);
            if (value.as_int().is_none() && value.as_str().is_none()) || (tokens.is_none() && !is_plain) {
                return fail(value.span, "an annotation takes only constant numbers, truth values and strings");
            }
            Ok((argument.name.as_ref().map(|name| name.name.clone()), value))
        })?;
        let annotation = Annotation { name, tokens, values };
        match required_arguments(&annotation) {
            Some(what) => fail(annotation.name.span, format!("`@{}` takes {what}", annotation.name.name)),
            None => Ok(annotation),
        }
    }

    pub(super) fn warn_if_deprecated(&mut self, annotations: &Annotations, name: &str, span: Span) {
        if let Some(advice) = annotations.string("deprecated") {
            self.reporter.push(Diagnostic::warning(span, format!("`{name}` is deprecated: {advice}")));
        }
    }
}

/// What the annotation takes, if it was given something else.
fn required_arguments(annotation: &Annotation) -> Option<&'static str> {
    let tokens = annotation.tokens.as_ref()?;
    let values = &annotation.values;
    let one = |test: &dyn Fn(&Expr) -> bool| matches!(&values[..], [(None, value)] if test(value));
    let is_number = |value: &Expr| {
        value.ty.decayed().is_numeric() && value.as_int().is_some_and(|value| u32::try_from(value).is_ok())
    };
    let (fine, what) = match &*annotation.name.name {
        "name" if one(&|value| value.as_str() == Some("")) => (false, "a name that is not empty"),
        "name"
        | "brief"
        | "description"
        | "deprecated"
        | "noWarn"
        | "controller_header"
        | "selector_size_semantics" => (one(&|value| value.ty == Type::String), "one string"),
        "id" | "priority" | "max_group_size" | "max_member_weight" => (one(&is_number), "one number of 32 bits"),
        "atomic" | "defaultonly" | "hidden" | "likely" | "noSideEffects" | "optional" | "pure" | "tableonly"
        | "unlikely" => (tokens.is_empty(), "no arguments"),
        "match" => (one(&|value| value.ty == Type::MatchKind), "one match kind"),
        "field_list" => (values.iter().all(|(_, value)| is_number(value)), "the numbers of field lists"),
        "pkginfo" | "platform_property" => {
            (!values.is_empty() && values.iter().all(|(key, _)| key.is_some()), "a list of `key = value`")
        }
        _ => return None,
    };
    (!fine).then_some(what)
}
