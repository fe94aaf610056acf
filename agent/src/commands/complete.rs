//! Completes the word under the cursor, from the table of commands and the program's names.

use millrace_ir::Schema;
use millrace_ir::schema::Info;
use serde::{Deserialize, Serialize};

use super::{names, table};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Completion {
    /// The byte of the line at which the word starts.
    pub start: usize,
    /// Sorted.
    pub candidates: Vec<String>,
    /// Whether the word is a file's name, which only the client can complete.
    pub is_file: bool,
}

/// `line` ends at the cursor.
pub fn complete(schema: Option<&Schema>, line: &str) -> Completion {
    let start = line.trim_end_matches(|c: char| !c.is_whitespace()).len();
    let (before, word): (Vec<&str>, _) = (line[..start].split_whitespace().collect(), &line[start..]);
    let placeholder = match before.first() {
        Some(name) => table::find(name).ok().and_then(|command| command.arguments.split(' ').nth(before.len() - 1)),
        None => Some("COMMAND"),
    };
    let placeholder = placeholder.unwrap_or_default().trim_matches(['[', ']']);
    let mut candidates: Vec<String> = if placeholder == "COMMAND" {
        table::all().map(|command| command.name).filter(|name| name.starts_with(word)).map(String::from).collect()
    } else {
        let objects = schema.map(|schema| objects(schema, placeholder, &before)).unwrap_or_default();
        // A word that starts a suffix is completed to that suffix.
        let visible = objects.into_iter().filter(|info| !info.hidden);
        visible
            .filter_map(|info| names::suffixes(&info.name).find(|name| name.starts_with(word)))
            .map(String::from)
            .collect()
    };
    candidates.sort_unstable();
    candidates.dedup();
    Completion { start, candidates, is_file: placeholder == "FILE" }
}

fn objects<'a>(schema: &'a Schema, placeholder: &str, before: &[&str]) -> Vec<&'a Info> {
    macro_rules! infos {
        ($list:ident) => {
            schema.$list.iter().map(|object| &object.info).collect()
        };
    }
    match (placeholder, before) {
        ("TABLE", _) => infos!(tables),
        ("PROFILE", _) => infos!(profiles),
        ("COUNTER", _) => infos!(counters),
        ("METER", _) => infos!(meters),
        ("REGISTER", _) => infos!(registers),
        ("VALUE_SET", _) => infos!(value_sets),
        ("DIGEST", _) => infos!(digests),
        ("HASH", _) => infos!(hashes),
        ("ACTION", [command, owner]) if command.starts_with("table") => names::table(schema, owner)
            .into_iter()
            .flat_map(|id| names::table_actions(schema, id))
            .map(|it| it.1)
            .collect(),
        ("ACTION", [_, owner]) => {
            let profile = names::profile(schema, owner).into_iter();
            profile.flat_map(|id| names::profile_actions(schema, id)).map(|it| it.1).collect()
        }
        _ => Vec::new(),
    }
}
