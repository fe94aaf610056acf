//! Tells a packet's way through a program, for `trace` and for the live trace of `ctl`.

use std::borrow::Cow;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::path::Path;

use millrace_ir::control::{Call, Event, Step};
use millrace_ir::{Bits, Schema, Source, TableId};

use crate::hex;
use crate::output::count;

/// Source positions follow this column, so that most lines fit in 80.
const WIDTH: usize = 60;
/// Lists of fields wrap before this column.
const LIST_WIDTH: usize = 80;

/// The lines of the story. A stage in which nothing happens is left out.
pub fn tell(steps: &[Step], schema: &Schema) -> Vec<String> {
    let mut story = Story { schema, lines: Vec::new(), stage: None, depth: 1, told: None, chosen: None };
    for step in steps {
        story.step(step);
    }
    story.lines
}

struct Story<'a> {
    schema: &'a Schema,
    lines: Vec<String>,
    /// The stage whose name is still to be printed.
    stage: Option<&'a str>,
    /// How far in the effects stand: further under a parser state.
    depth: usize,
    /// The source of the last lookup or extern call, whose own branches are not the program's conditions.
    told: Option<&'a Source>,
    /// The action that the last lookup has named, until it begins.
    chosen: Option<&'a str>,
}

impl<'a> Story<'a> {
    fn step(&mut self, Step { event, source }: &'a Step) {
        let source = source.as_ref();
        match event {
            Event::Pass(_) if self.lines.is_empty() => {}
            Event::Pass(kind) => self.outside(format!("-- {kind} --")),
            Event::Stage(name) => (self.stage, self.depth) = (Some(name.as_str()), 1),
            Event::State(name) => {
                self.line(1, format!("state {name}"), source);
                self.depth = 2;
            }
            Event::ParserError(name) => self.inside(format!("parser error {name}"), source),
            Event::Extract { header, fields } => {
                self.inside(format!("extract {header}"), source);
                let short = |name: &'a str| name.rsplit('.').next().unwrap_or(name);
                self.list(fields.iter().map(|(name, bits)| format!("{}={}", short(name), value(name, bits))));
            }
            Event::Condition(_) if source == self.told => {}
            Event::Condition(holds) => {
                let text = source.map_or("condition", |source| source.text.trim_end_matches(['{', ' ']));
                self.inside(format!("{}: {holds}", shortened(text, WIDTH - 14)), source);
            }
            Event::Lookup { table, key, hit, call } => self.lookup(*table, key, *hit, call.as_ref(), source),
            Event::Action(name) => {
                let is_hidden =
                    self.schema.actions.iter().any(|action| action.info.hidden && action.info.name == *name);
                if self.chosen.take() != Some(name) && !is_hidden {
                    self.inside(format!("action {name}"), source);
                }
            }
            Event::Change { name, from, to } => {
                self.inside(format!("{name}: {} -> {}", value(name, from), value(name, to)), source);
            }
            Event::Emit { header, .. } => self.inside(format!("emit {header}"), source),
            Event::Extern(text) | Event::Handover(text) => {
                self.told = source;
                self.inside(text.clone(), source);
            }
            Event::Sent { port, bytes } => {
                self.outside(format!("sent on port {port}, {}", count(bytes.len(), "byte")));
                self.lines.extend(hex::dump(bytes, "    "));
            }
            Event::Dropped(reason) => {
                self.stage = None;
                self.line(0, format!("dropped: {}", reason.meaning()), source);
            }
        }
    }

    fn lookup(&mut self, table: TableId, key: &[Bits], hit: bool, call: Option<&Call>, source: Option<&'a Source>) {
        self.told = source;
        // A live trace can race a change of program, so an id may be one that the schema does not have.
        let Some(table) = self.schema.tables.get(table.index()) else { return };
        if table.info.hidden && key.is_empty() {
            return;
        }
        let action = call.and_then(|call| {
            let action = self.schema.actions.get(call.action.index())?;
            self.chosen = Some(&action.info.name);
            let args = action.params.iter().zip(&call.args).map(|(param, arg)| named(&param.info.name, arg));
            Some(format!("{}({})", action.info.name, args.collect::<Vec<_>>().join(", ")))
        });
        let result = if hit { "hit" } else { "miss" };
        self.line(1, format!("table {}: {result}", table.info.name), source);
        for (field, bits) in table.keys.iter().zip(key) {
            self.line(2, format!("key {}", named(&field.field.info.name, bits)), None);
        }
        let verb = if hit { "runs" } else { "default" };
        self.line(2, format!("{verb} {}", action.as_deref().unwrap_or("no action")), None);
    }

    fn inside(&mut self, text: String, source: Option<&Source>) {
        self.line(self.depth, text, source);
    }

    fn outside(&mut self, text: String) {
        self.stage = None;
        self.line(0, text, None);
    }

    fn list(&mut self, items: impl Iterator<Item = String>) {
        let mut row = String::new();
        for item in items {
            if !row.is_empty() && 2 * (self.depth + 2) + row.len() + item.len() >= LIST_WIDTH {
                self.line(self.depth + 1, std::mem::take(&mut row), None);
            }
            row = if row.is_empty() { item } else { format!("{row} {item}") };
        }
        if !row.is_empty() {
            self.line(self.depth + 1, row, None);
        }
    }

    fn line(&mut self, depth: usize, text: String, source: Option<&Source>) {
        if let Some(stage) = self.stage.take() {
            self.lines.push(format!("  {stage}"));
        }
        let text = format!("{}{text}", "  ".repeat(depth + 1));
        self.lines.push(match source {
            Some(Source { file, line, .. }) => {
                let file = Path::new(file).file_name().unwrap_or_default().display();
                format!("{text:<WIDTH$}  {file}:{line}")
            }
            None => text,
        });
    }
}

fn named(name: &str, bits: &Bits) -> String {
    format!("{name}={}", value(name, bits))
}

/// A value as its reader would write it. The program has only widths, so the name tells an address from a number.
fn value(name: &str, bits: &Bits) -> String {
    let name = name.rsplit('.').next().unwrap_or(name).to_ascii_lowercase();
    let mentions = |words: &[&str]| words.iter().any(|word| name.contains(word));
    let address = mentions(&["src", "dst", "addr", "mac"]) && !mentions(&["port"]);
    match bits.width() {
        0 => "(empty)".into(),
        32 if address => Ipv4Addr::from_bits(bits.limb(0) as u32).to_string(),
        48 if address => hex::mac(&bits.to_be_bytes()),
        128 if address => Ipv6Addr::from_bits(u128::from(bits.limb(1)) << 64 | u128::from(bits.limb(0))).to_string(),
        1..=32 if bits.limb(0) <= 0xffff && !mentions(&["type", "sum"]) => bits.limb(0).to_string(),
        _ => bits.to_string(),
    }
}

fn shortened(text: &str, characters: usize) -> Cow<'_, str> {
    text.char_indices().nth(characters).map_or(text.into(), |(end, _)| format!("{}...", &text[..end]).into())
}
