//! Why a file is refused, and where: in the JSON, and in the P4 source if the JSON says.

use millrace_ir::Source;
use rustc_hash::FxHashMap;

use super::json::{Json, Value};
use crate::closest;
use crate::text::shorten;

/// Messages and traces quote the file, whose strings can be of any length.
const LONGEST_QUOTE: usize = 300;

pub type Result<T = (), E = Fault> = std::result::Result<T, E>;

#[derive(Debug)]
pub struct Fault {
    /// The offset in the file.
    pub at: usize,
    pub message: String,
}

/// The start of `text`, on one line.
fn quote(text: &str) -> String {
    shorten(text, LONGEST_QUOTE).replace(char::is_control, " ")
}

/// The `source_info` of an object.
pub fn source_of(json: &Json<'_>) -> Option<Source> {
    let info = json.optional("source_info")?;
    let text = |key| info.optional(key).and_then(|text| text.text().ok()).map(quote);
    let line = info.optional("line")?.u32().ok()?;
    Some(Source { file: text("filename")?, line, text: text("source_fragment").unwrap_or_default() })
}

impl Fault {
    /// The message for the user, which starts with `line:column: `. `root` is `None` if the file did not parse.
    pub fn explain(&self, text: &str, root: Option<&Json<'_>>) -> String {
        let before = &text[..self.at];
        let line = before.bytes().filter(|&byte| byte == b'\n').count() + 1;
        let column = before.rsplit('\n').next().map_or(0, |start| start.chars().count()) + 1;
        let mut message = format!("{line}:{column}: {}", quote(&self.message));
        let (mut node, mut list, mut object, mut source) = (root, "", None, None);
        while let Some(json) = node {
            source = source_of(json).or(source);
            if let Some(name) = json.optional("name").and_then(|name| name.text().ok()) {
                object = Some(format!("\n  in `{}` of `{}`", quote(name), quote(list)));
            }
            node = json.children().filter(|child| child.at <= self.at).max_by_key(|child| child.at);
            if let (Value::Object(members), Some(child)) = (&json.value, node) {
                list = members.iter().find(|(_, member)| member.at == child.at).map_or("", |(key, _)| key);
            }
        }
        message.extend(object);
        message.extend(source.map(|source| format!("\n  from {source}: {}", source.text)));
        message
    }
}

/// The objects of one kind, by name. Names that are declared twice or not at all are faults.
pub struct Names<'a, T> {
    kind: &'static str,
    objects: FxHashMap<&'a str, T>,
}

impl<'a, T: Clone> Names<'a, T> {
    pub fn new(kind: &'static str) -> Self {
        Self { kind, objects: FxHashMap::default() }
    }

    pub fn insert(&mut self, name: &'a Json<'a>, object: T) -> Result {
        match self.objects.insert(name.name()?, object) {
            Some(_) => Err(name.fault(format!("{} `{}` is declared twice", self.kind, name.name()?))),
            None => Ok(()),
        }
    }

    pub fn find(&self, name: &str) -> Option<T> {
        self.objects.get(name).cloned()
    }

    pub fn get(&self, json: &Json<'_>) -> Result<T> {
        let name = json.name()?;
        self.find(name).ok_or_else(|| {
            let hint = closest(name, self.objects.keys()).map(|meant| format!(" (did you mean `{meant}`?)"));
            json.fault(format!("there is no {} `{name}`{}", self.kind, hint.unwrap_or_default()))
        })
    }
}

/// Likewise by the member `id`.
pub struct Ids<T> {
    kind: &'static str,
    objects: FxHashMap<u32, T>,
}

impl<T: Clone> Ids<T> {
    pub fn new(kind: &'static str) -> Self {
        Self { kind, objects: FxHashMap::default() }
    }

    pub fn insert(&mut self, declaration: &Json<'_>, object: T) -> Result {
        let id = declaration.get("id")?;
        match self.objects.insert(id.u32()?, object) {
            Some(_) => Err(id.fault(format!("another {} has the id {}", self.kind, id.u32()?))),
            None => Ok(()),
        }
    }

    pub fn get(&self, json: &Json<'_>) -> Result<T> {
        let id = json.u32()?;
        self.objects.get(&id).cloned().ok_or_else(|| json.fault(format!("there is no {} with the id {id}", self.kind)))
    }
}
