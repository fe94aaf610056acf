//! BMv2's JSON, formats 2.x and 3.0, to IR.

mod actions;
mod architecture;
mod assignments;
mod checksums;
mod expressions;
mod externs;
mod fault;
mod instances;
mod json;
mod names;
mod psa;
mod reader;
mod v1model;

mod objects;
mod parser;
mod pipeline;
mod primitives;
mod tables;
#[cfg(test)]
mod tests;

use millrace_ir::schema::Info;
use millrace_ir::{Program, V1Model, VarId};

use self::fault::{Result, source_of};
use self::json::Json;
use crate::limits::MAX_JSON_BYTES;
use crate::lower::{Code, Digests, Faults, Int};

/// Lowers a whole file. The result has yet to be verified, and an error is to follow the file's name and a colon.
pub fn load(text: &str) -> Result<Program, String> {
    if text.len() > MAX_JSON_BYTES {
        return Err(format!("1:1: the JSON is larger than the limit of {MAX_JSON_BYTES} bytes"));
    }
    let root = Json::parse(text).map_err(|fault| fault.explain(text, None))?;
    lower(&root).map_err(|fault| fault.explain(text, Some(&root)))
}

fn lower<'a>(root: Node<'a>) -> Result<Program> {
    check_version(root)?;
    let mut code = Code::default();
    let instances = instances::Instances::declare(root, &mut code)?;
    let mut loader = Loader {
        root,
        instances,
        objects: objects::Objects::new(),
        actions: actions::Actions::new(root)?,
        digests: Digests::new(&mut code),
        code,
        v1model: None,
        in_egress: false,
        faults: None,
        exited: None,
        locals: Vec::new(),
    };
    loader.declare_objects()?;
    let architecture = loader.architecture()?;
    Ok(loader.code.finish(architecture))
}

fn check_version(root: Node<'_>) -> Result {
    if root.optional("header_types").is_none() && root.optional("pipelines").is_none() {
        return Err(root.fault("this JSON is not a BMv2 program, which has `header_types` and `pipelines`"));
    }
    let Some(version) = root.optional("__meta__").and_then(|meta| meta.optional("version")) else { return Ok(()) };
    let [major, minor] = version.tuple()?;
    match (major.u32()?, minor.u32()?) {
        (2, _) | (3, 0) => Ok(()),
        (major, minor) => Err(version.fault(format!("format {major}.{minor} is not one of 2.x and 3.0"))),
    }
}

type Node<'a> = &'a Json<'a>;

struct Loader<'a> {
    root: Node<'a>,
    code: Code,
    instances: instances::Instances<'a>,
    objects: objects::Objects<'a>,
    actions: actions::Actions<'a>,
    /// `None` in a PSA program.
    v1model: Option<V1Model>,
    digests: Digests,
    in_egress: bool,
    /// Set while a parser is lowered.
    faults: Option<Faults>,
    /// In an action that may exit, the bit that `exit` sets.
    exited: Option<VarId>,
    /// An action's parameters, or the leading fields of a header in its `length_exp`.
    locals: Vec<Int>,
}

impl Loader<'_> {
    /// Counts towards the size of the program, and blames `json` if it is too large.
    fn spend(&mut self, json: &Json<'_>, operations: usize) -> Result {
        json.locate(self.code.spend(operations))
    }

    /// Gives the code that follows the place of `json` in the P4 source.
    fn enter(&mut self, json: &Json<'_>) {
        self.code.source = source_of(json).map(|source| self.code.intern(source));
    }

    fn info(&mut self, json: &Json<'_>) -> Result<Info> {
        let source = source_of(json).map(|source| self.code.intern(source));
        Ok(Info { source, ..Info::named(json.get("name")?.name()?) })
    }
}

/// The `type` and `value` of a type-value object.
fn typed<'a>(json: Node<'a>) -> Result<(&'a str, Node<'a>)> {
    Ok((json.get("type")?.text()?, json.get("value")?))
}

/// The `value` of a type-value object that must be of one type.
fn value_of<'a>(json: Node<'a>, expected: &str) -> Result<Node<'a>> {
    match typed(json)? {
        (kind, value) if kind == expected => Ok(value),
        (kind, _) => Err(json.fault(format!("expected an operand of type `{expected}`, found `{kind}`"))),
    }
}

/// The parameters of a primitive or parser operation that takes `N`.
fn parameters<'a, const N: usize>(call: Node<'a>) -> Result<&'a [Json<'a>; N]> {
    let op = call.get("op")?.text()?;
    let given = call.list("parameters")?;
    given.try_into().map_err(|_| call.fault(format!("`{op}` takes {N} parameters, not {}", given.len())))
}
