//! What the control plane learns from annotations.

use millrace_ir::schema::{Info, Literal, Structured};

use super::Elaborator;
use crate::p4_16::tree::{Annotation, Annotations, Expr};
use crate::p4_16::types::Type;
use crate::source::Span;

/// The annotations that the schema holds in other ways.
const ABSORBED: [&str; 8] = ["name", "id", "hidden", "brief", "description", "match", "pkginfo", "platform_property"];

pub(super) fn annotation_texts(annotations: &Annotations) -> Vec<String> {
    annotations.0.iter().filter(|annotation| !ABSORBED.contains(&&*annotation.name.name)).filter_map(spelled).collect()
}

/// As P4Info spells an unstructured annotation.
fn spelled(annotation: &Annotation) -> Option<String> {
    let name = &annotation.name.name;
    let tokens = annotation.tokens.as_ref()?;
    let value = |(_, value): &(_, Expr)| match value.as_int() {
        Some(number) => number.to_string(),
        None => format!("\"{}\"", value.as_str().unwrap_or_default()),
    };
    let arguments = match &annotation.values[..] {
        [] => tokens.iter().map(|token| &*token.text).collect::<Vec<_>>().join(" "),
        values => values.iter().map(value).collect::<Vec<_>>().join(", "),
    };
    Some(if arguments.is_empty() { format!("@{name}") } else { format!("@{name}({arguments})") })
}

fn structured(annotation: &Annotation) -> Option<Structured> {
    let name = &*annotation.name.name;
    let literal = |value: &Expr| match value.as_int() {
        Some(number) if value.ty == Type::Bool => Literal::Bool(number.bits() > 0),
        Some(number) => i64::try_from(number).map_or_else(|_| Literal::Text(number.to_string()), Literal::Integer),
        None => Literal::Text(value.as_str().unwrap_or_default().into()),
    };
    let items = annotation.values.iter().map(|(key, value)| (key.as_deref().map(Into::into), literal(value)));
    let counts = annotation.tokens.is_none() || matches!(name, "pkginfo" | "platform_property");
    counts.then(|| Structured { name: name.into(), items: items.collect() })
}

impl Elaborator<'_> {
    pub(super) fn info(&mut self, name: String, annotations: &Annotations, span: Span) -> Info {
        Info {
            name,
            id: annotations.number("id"),
            hidden: annotations.get("hidden").is_some(),
            annotations: annotation_texts(annotations),
            structured: annotations.0.iter().filter_map(structured).collect(),
            brief: annotations.string("brief").unwrap_or_default().into(),
            description: annotations.string("description").unwrap_or_default().into(),
            source: Some(self.source(span)),
        }
    }
}
