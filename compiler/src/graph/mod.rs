//! The parse graph and the table dependency graph of a program, as Graphviz. Both are read off the IR.

mod dependencies;
mod flow;
mod parser;
#[cfg(test)]
mod tests;

use std::fmt::Write;

use millrace_ir::{Program, StageKind};

use self::dependencies::{Dependencies, Kind};
use self::parser::ParseGraph;

/// Names listed in one label.
const LONGEST_LIST: usize = 6;
/// Characters in one line of a label.
const LONGEST_LINE: usize = 120;

/// One graph, with a cluster for each parser and for each control that applies tables.
pub fn dot(program: &Program) -> Result<String, String> {
    let mut out = String::from("digraph program {\n  node [shape=box, fontname=Helvetica];\n");
    out += "  edge [fontname=Helvetica, fontsize=10];\n  graph [fontname=Helvetica];\n";
    for (number, (name, kind, entry)) in program.architecture.stages().into_iter().enumerate() {
        let id = format!("s{number}");
        let body = match kind {
            StageKind::Parser => parse_graph(&id, &ParseGraph::of(program, entry)),
            StageKind::Control | StageKind::Deparser => tables(&id, program, &Dependencies::of(program, entry)?),
        };
        if !body.is_empty() {
            let _ = write!(out, "  subgraph cluster_{id} {{\n    label={};\n{body}  }}\n", label([name]));
        }
    }
    Ok(out + "}\n")
}

fn parse_graph(id: &str, graph: &ParseGraph<'_>) -> String {
    let mut out = String::new();
    for (number, (name, state)) in graph.states.iter().enumerate() {
        let lines = [name.to_string(), list("extract ", &state.extracts), list("select ", &state.key)];
        let _ = writeln!(out, "    {id}_{number} [label={}, style=rounded];", label(lines));
    }
    for (&(from, to, is_error), cases) in &graph.edges {
        let style = if is_error { ", style=dashed" } else { "" };
        let _ = writeln!(out, "    {id}_{from} -> {id}_{to} [label={}{style}];", label([list("", cases)]));
    }
    out
}

fn tables(id: &str, program: &Program, graph: &Dependencies<'_>) -> String {
    let (mut out, steps) = (String::new(), graph.steps());
    for step in 0..steps.iter().max().map_or(0, |last| last + 1) {
        let members: Vec<_> = (0..steps.len()).filter(|&node| steps[node] == step).collect();
        let title = format!("step {}{}", step + 1, if members.len() > 1 { ": in parallel" } else { "" });
        let _ = writeln!(out, "    subgraph cluster_{id}_{step} {{\n      label={}; style=dashed;", label([title]));
        for node in members {
            let name = &program.schema.tables[graph.tables[node].index()].info.name;
            let _ = writeln!(out, "      {id}_{node} [label={}];", label([name]));
        }
        out += "    }\n";
    }
    for (&(from, to), edge) in &graph.edges {
        let (name, style) = match edge.kind {
            Kind::Match => ("match", "color=red"),
            Kind::Action => ("action", "color=blue"),
            Kind::ReverseMatch => ("reverse match", "color=orange, style=dashed"),
            Kind::Successor => ("successor", "style=dotted"),
        };
        let _ =
            writeln!(out, "    {id}_{from} -> {id}_{to} [label={}, {style}];", label([name, &list("", &edge.fields)]));
    }
    out
}

/// The first few items, after `prefix`.
fn list<T: AsRef<str>>(prefix: &str, items: &indexmap::IndexSet<T>) -> String {
    let shown: Vec<_> = items.iter().take(LONGEST_LIST).map(AsRef::as_ref).collect();
    match items.len() - shown.len() {
        _ if shown.is_empty() => String::new(),
        0 => format!("{prefix}{}", shown.join(", ")),
        rest => format!("{prefix}{} and {rest} more", shown.join(", ")),
    }
}

/// A quoted label with one line for each text that is not empty. Whatever the texts hold stays text.
fn label<T: AsRef<str>>(lines: impl IntoIterator<Item = T>) -> String {
    let escape = |(position, c): (usize, char)| match c {
        _ if position == LONGEST_LINE => "...".into(),
        '"' | '\\' => format!("\\{c}"),
        '&' => "&amp;".into(),
        c if c.is_control() => " ".into(),
        c => c.to_string(),
    };
    let line = |text: T| text.as_ref().chars().enumerate().take(LONGEST_LINE + 1).map(escape).collect::<String>();
    format!("\"{}\"", lines.into_iter().map(line).filter(|line| !line.is_empty()).collect::<Vec<_>>().join("\\n"))
}
