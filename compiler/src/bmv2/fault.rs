//! Why a file is refused, and where: in the JSON, and in the P4 source if the JSON says.

use millrace_ir::Source;

use super::json::{Json, Value};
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
