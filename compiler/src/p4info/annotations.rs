//! Annotations and documentation in P4Info's form.

use millrace_ir::schema::{Info, Literal, Structured};
use millrace_proto::config::structured_annotation::Body;
use millrace_proto::config::{
    Documentation, Expression, ExpressionList, KeyValuePair, KeyValuePairList, PkgInfo, PlatformProperties,
    StructuredAnnotation, expression,
};

/// These have P4Info fields of their own.
const INTERPRETED: [&str; 7] = [
    "max_group_size",
    "max_member_weight",
    "p4runtime_translation",
    "pkginfo",
    "platform_property",
    "selector_size_semantics",
    "weights_disallowed",
];

/// The name and the arguments of `@name(arguments)`.
fn split(annotation: &str) -> (&str, &str) {
    let (name, arguments) = annotation.split_once('(').unwrap_or((annotation, ""));
    (name.trim_start_matches('@'), arguments.trim_end_matches(')').trim())
}

pub fn argument<'a>(info: &'a Info, name: &str) -> Option<&'a str> {
    info.annotations.iter().map(|text| split(text)).find_map(|(found, argument)| (found == name).then_some(argument))
}

pub fn plain(info: &Info) -> Vec<String> {
    info.annotations.iter().filter(|text| !INTERPRETED.contains(&split(text).0)).cloned().collect()
}

pub fn structured(info: &Info) -> Vec<StructuredAnnotation> {
    info.structured.iter().filter(|annotation| !INTERPRETED.contains(&annotation.name.as_str())).map(convert).collect()
}

pub fn doc(info: &Info) -> Option<Documentation> {
    let doc = Documentation { brief: info.brief.clone(), description: info.description.clone() };
    (doc != Documentation::default()).then_some(doc)
}

pub fn package(main: &Info, architecture: &str) -> PkgInfo {
    let named = |name: &'static str| main.structured.iter().filter(move |annotation| annotation.name == name);
    let value = |name, key| {
        let mut items = named(name).flat_map(|annotation| &annotation.items);
        items.rfind(|(found, _)| found.as_deref() == Some(key)).map(|(_, value)| value)
    };
    let text = |key| match value("pkginfo", key) {
        Some(Literal::Text(text)) => text.clone(),
        _ => String::new(),
    };
    let number = |key| match value("platform_property", key) {
        Some(&Literal::Integer(number)) => number.try_into().unwrap_or(i32::MAX),
        _ => 0,
    };
    PkgInfo {
        name: text("name"),
        version: text("version"),
        organization: text("organization"),
        contact: text("contact"),
        url: text("url"),
        arch: architecture.into(),
        doc: doc(main),
        annotations: plain(main),
        structured_annotations: structured(main),
        annotation_locations: Vec::new(),
        platform_properties: named("platform_property").next().map(|_| PlatformProperties {
            multicast_group_table_size: number("multicast_group_table_size"),
            multicast_group_table_total_replicas: number("multicast_group_table_total_replicas"),
            multicast_group_table_max_replicas_per_entry: number("multicast_group_table_max_replicas_per_entry"),
        }),
    }
}

fn convert(annotation: &Structured) -> StructuredAnnotation {
    let items = annotation.items.iter();
    let body = annotation.items.first().map(|(key, _)| match key {
        None => Body::ExpressionList(ExpressionList { expressions: items.map(|(_, value)| literal(value)).collect() }),
        Some(_) => {
            let pair = |(key, value): &(Option<String>, Literal)| KeyValuePair {
                key: key.clone().unwrap_or_default(),
                value: Some(literal(value)),
            };
            Body::KvPairList(KeyValuePairList { kv_pairs: items.map(pair).collect() })
        }
    });
    StructuredAnnotation { name: annotation.name.clone(), body, source_location: None }
}

fn literal(literal: &Literal) -> Expression {
    let value = match literal {
        Literal::Text(text) => expression::Value::StringValue(text.clone()),
        Literal::Integer(number) => expression::Value::Int64Value(*number),
        Literal::Bool(truth) => expression::Value::BoolValue(*truth),
    };
    Expression { value: Some(value) }
}
