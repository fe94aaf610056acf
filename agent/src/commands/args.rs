//! The words after a command's name.

use std::collections::VecDeque;

use millrace_ir::Bits;
use millrace_ir::Schema;
use millrace_ir::schema::Field;

use super::table::Command;
use super::{MAX_WORDS, quoted, values};
use crate::store::{Error, Result, ensure, error};

/// The words of a line, up to a comment.
pub fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split_whitespace().take_while(|word| !starts_comment(word))
}

pub(crate) fn starts_comment(word: &str) -> bool {
    word.starts_with('#') || word.starts_with("//")
}

fn is_option_name(name: &str) -> bool {
    !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_')
}

pub(super) struct Args<'a> {
    command: &'static Command,
    words: VecDeque<&'a str>,
    /// The words of the form `name=value`, which may stand anywhere.
    options: Vec<(&'a str, &'a str)>,
    schema: Option<&'a Schema>,
}

impl<'a> Args<'a> {
    pub fn new(
        command: &'static Command,
        all: impl Iterator<Item = &'a str>,
        schema: Option<&'a Schema>,
    ) -> Result<Self> {
        let mut args = Self { command, words: VecDeque::with_capacity(16), options: Vec::new(), schema };
        for (count, word) in all.enumerate() {
            ensure!(count < MAX_WORDS, ResourceExhausted, "a command has at most {MAX_WORDS} words");
            match word.split_once('=') {
                Some((name, value)) if is_option_name(name) && !value.starts_with('>') => {
                    args.options.push((name, value))
                }
                _ => args.words.push_back(word),
            }
        }
        Ok(args)
    }

    pub fn schema(&self) -> Result<&'a Schema> {
        self.schema.ok_or_else(Error::no_program)
    }

    pub fn misuse(&self, problem: impl std::fmt::Display) -> Error {
        error!(InvalidArgument, "{problem}\nusage: {}", self.command.usage())
    }

    /// Whether the command's first word is a table.
    pub fn names_a_table(&self) -> bool {
        self.command.arguments.starts_with("TABLE")
    }

    pub fn len(&self) -> usize {
        self.words.len()
    }

    pub fn optional(&mut self) -> Option<&'a str> {
        self.words.pop_front()
    }

    pub fn word(&mut self, what: &str) -> Result<&'a str> {
        self.optional().ok_or_else(|| self.misuse(format_args!("the {what} is missing")))
    }

    pub fn last(&mut self) -> Option<&'a str> {
        self.words.pop_back()
    }

    pub fn rest(&mut self) -> VecDeque<&'a str> {
        std::mem::take(&mut self.words)
    }

    /// Takes `separator` and returns the words before it, if it is there.
    pub fn until(&mut self, separator: &str) -> Option<Vec<&'a str>> {
        let before = self.words.iter().position(|word| *word == separator)?;
        let taken = self.words.drain(..before).collect();
        self.words.pop_front().map(|_| taken)
    }

    pub fn take(&mut self, count: usize) -> Vec<&'a str> {
        self.words.drain(..count.min(self.words.len())).collect()
    }

    pub fn skip(&mut self, word: &str) {
        self.words.pop_front_if(|first| *first == word);
    }

    /// Finds an object by the next word.
    pub fn named<T>(&mut self, what: &str, find: impl FnOnce(&'a Schema, &str) -> Result<T>) -> Result<T> {
        let name = self.word(what)?;
        find(self.schema()?, name)
    }

    pub fn number<T: TryFrom<u64>>(&mut self, what: &str) -> Result<T> {
        values::number(self.word(what)?, what)
    }

    pub fn optional_number<T: TryFrom<u64>>(&mut self, what: &str) -> Result<Option<T>> {
        self.optional().map(|word| values::number(word, what)).transpose()
    }

    /// The id of a member, group or node, from its handle.
    pub fn id(&mut self, what: &str) -> Result<u32> {
        id_of(self.word(what)?, what)
    }

    /// The id that `handle=` asks for.
    pub fn chosen_id(&mut self) -> Result<Option<u32>> {
        self.option("handle").map(|handle| id_of(handle, "handle")).transpose()
    }

    pub fn option(&mut self, name: &str) -> Option<&'a str> {
        let index = self.options.iter().position(|option| option.0 == name)?;
        Some(self.options.remove(index).1)
    }

    pub fn numeric_option<T: TryFrom<u64>>(&mut self, name: &str) -> Result<Option<T>> {
        self.option(name).map(|value| values::number(value, name)).transpose()
    }

    pub fn bytes_option(&mut self, name: &str) -> Result<Vec<u8>> {
        self.option(name).map_or(Ok(Vec::new()), values::bytes)
    }

    /// Refuses what the command has left over.
    pub fn finish(self) -> Result {
        match (self.words.front(), self.options.first()) {
            (Some(word), _) => Err(self.misuse(format_args!("{} is one word too many", quoted(word)))),
            (_, Some((name, _))) => Err(self.misuse(format_args!("option {} is unknown or repeated", quoted(name)))),
            _ => Ok(()),
        }
    }
}

/// Reads an object's name, and gives its id, its name as typed, and its definition.
macro_rules! object {
    ($args:expr, $find:ident, $list:ident, $what:literal) => {{
        let (name, schema) = ($args.word($what)?, $args.schema()?);
        let id = $crate::commands::names::$find(schema, name)?;
        (id, name, &schema.$list[id.index()])
    }};
}
pub(super) use object;

fn id_of(handle: &str, what: &str) -> Result<u32> {
    values::number::<u32>(handle, what)?.checked_add(1).ok_or_else(|| error!(OutOfRange, "the {what} is too large"))
}

/// Reads a word for each field. `owner` says whose they are, in a message.
pub(super) fn for_each_field<F, T>(
    owner: std::fmt::Arguments,
    fields: &[F],
    field: impl Fn(&F) -> &Field,
    words: &[&str],
    parse: impl Fn(&str, &F) -> Result<T>,
) -> Result<Vec<T>> {
    if words.len() != fields.len() {
        let names = super::joined(fields.iter().map(|it| &field(it).info.name), ", ");
        let names = if names.is_empty() { names } else { format!(" ({names})") };
        return Err(error!(InvalidArgument, "{owner}: expected {}{names}, but found {}", fields.len(), words.len()));
    }
    let named = |it, error: Error| Error::new(error.kind, format!("{}: {error}", field(it).info.name));
    fields.iter().zip(words).map(|(it, word)| parse(word, it).map_err(|error| named(it, error))).collect()
}

pub(super) fn arguments(action: &millrace_ir::schema::Action, words: &[&str]) -> Result<Vec<Bits>> {
    let parse = |word: &str, param: &Field| values::parse(word, param.width);
    for_each_field(format_args!("parameters of action {}", action.info.name), &action.params, |it| it, words, parse)
}
