//! The control flow of a pipeline: table applications, conditionals and action calls.

use std::rc::Rc;

use millrace_ir::{BlockId, Expr};

use super::fault::Result;
use super::names::Names;
use super::tables::{DeclaredTable, Profiles};
use super::{Loader, Node};
use crate::lower::{Applied, Padding};

#[derive(Clone)]
enum Kind<'a> {
    Apply(Rc<DeclaredTable<'a>>),
    Conditional,
    ActionCall,
}

#[derive(Clone)]
struct Step<'a> {
    json: Node<'a>,
    kind: Kind<'a>,
    block: BlockId,
}

/// The nodes of a pipeline, and the edges between them that have been lowered.
struct Graph<'a> {
    nodes: Vec<Step<'a>>,
    indices: Names<'a, usize>,
    edges: Vec<Vec<usize>>,
    end: BlockId,
}

impl<'a> Graph<'a> {
    /// The block of the node that follows node `from`, or the end for no name.
    fn follow(&mut self, from: usize, name: Option<Node<'a>>) -> Result<BlockId> {
        let Some(name) = name else { return Ok(self.end) };
        let to = self.indices.get(name)?;
        self.edges[from].push(to);
        Ok(self.nodes[to].block)
    }

    fn check_cycles(&self) -> Result {
        let mut state = vec![Visit::New; self.nodes.len()];
        for start in 0..self.nodes.len() {
            let mut path = vec![(start, 0)];
            while let Some((node, edge)) = path.pop().filter(|&(node, _)| state[node] != Visit::Done) {
                let Some(&next) = self.edges[node].get(edge) else {
                    state[node] = Visit::Done;
                    continue;
                };
                state[node] = Visit::OnPath;
                path.push((node, edge + 1));
                match state[next] {
                    Visit::New => path.push((next, 0)),
                    Visit::Done => {}
                    Visit::OnPath => {
                        let name = |index: usize| self.nodes[index].json.get("name")?.name();
                        let message =
                            format!("the control flow has a cycle: `{}` leads back to `{}`", name(node)?, name(next)?);
                        return Err(self.nodes[node].json.fault(message));
                    }
                }
            }
        }
        Ok(())
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Visit {
    New,
    OnPath,
    Done,
}

impl<'a> Loader<'a> {
    /// Lowers a pipeline into `entry`, and goes on where it ends or exits.
    pub(super) fn pipeline(&mut self, json: Node<'a>, entry: BlockId) -> Result {
        let mut graph = self.graph(json)?;
        let first = json.optional("init_table").map(|name| graph.indices.get(name)).transpose()?;
        self.code.switch_to(entry);
        self.code.jump(first.map_or(graph.end, |first| graph.nodes[first].block));
        for (index, Step { json, kind, block }) in graph.nodes.clone().into_iter().enumerate() {
            self.code.switch_to(block);
            self.enter(json);
            match kind {
                Kind::Apply(table) => self.apply(&table, &mut graph, index)?,
                Kind::Conditional => {
                    let condition = self.condition(json.get("expression")?)?;
                    let [then, otherwise] =
                        ["true_next", "false_next"].map(|key| graph.follow(index, json.optional(key)));
                    self.code.branch(condition, then?, otherwise?);
                }
                Kind::ActionCall => {
                    let args = self.action_call(json)?.args.into_iter().map(Expr::from).collect();
                    self.call_action(self.actions.by_id.get(json.get("action_id")?)?, args, graph.end)?;
                    self.code.jump(graph.follow(index, json.optional("next_node"))?);
                }
            }
        }
        self.code.source = None;
        self.code.switch_to(graph.end);
        graph.check_cycles()
    }

    fn graph(&mut self, json: Node<'a>) -> Result<Graph<'a>> {
        let mut profiles = Profiles::new("action profile");
        let mut tables = Names::new("table");
        for profile in json.list("action_profiles")? {
            let info = self.info(profile)?;
            profiles.insert(profile.get("name")?, self.declare_profile(info, profile)?)?;
        }
        let mut nodes = Vec::new();
        for table in json.list("tables")? {
            let declared = Rc::new(self.declare_table(table, &profiles)?);
            tables.insert(table.get("name")?, declared.clone())?;
            // Up to format 2.x a table is its own one application.
            if json.list("table_applies")?.is_empty() || table.optional("next_tables").is_some() {
                nodes.push((table, Kind::Apply(declared)));
            }
        }
        for apply in json.list("table_applies")? {
            nodes.push((apply, Kind::Apply(tables.get(apply.get("table")?)?)));
        }
        nodes.extend(json.list("conditionals")?.iter().map(|node| (node, Kind::Conditional)));
        nodes.extend(json.list("action_calls")?.iter().map(|node| (node, Kind::ActionCall)));
        let (indices, edges) = (Names::new("table, conditional or action call"), vec![Vec::new(); nodes.len()]);
        let mut graph = Graph { nodes: Vec::new(), indices, edges, end: self.code.block() };
        for (node, kind) in nodes {
            self.spend(node, 1)?;
            graph.indices.insert(node.get("name")?, graph.nodes.len())?;
            graph.nodes.push(Step { json: node, kind, block: self.code.block() });
        }
        Ok(graph)
    }

    fn apply(&mut self, table: &DeclaredTable<'a>, graph: &mut Graph<'a>, index: usize) -> Result {
        let json = graph.nodes[index].json;
        let next = json.optional("next_tables");
        let branch = |key: &str| next.and_then(|next| next.member(key));
        let on_hit_or_miss = branch("__HIT__").is_some() || branch("__MISS__").is_some();
        let after_action = |graph: &mut Graph<'a>, action: Node<'a>| {
            let name = action.get("name")?.name()?;
            match (branch(name), next) {
                (None, Some(next)) => Err(next.fault(format!("`next_tables` leaves out the action `{name}`"))),
                (target, _) => graph.follow(index, target.and_then(|target| target.non_null())),
            }
        };
        self.code.source = self.code.source.or(self.code.schema.tables[table.id.index()].info.source);
        let declared = &self.code.schema.tables[table.id.index()];
        if let Some(call) = declared.default_action.as_ref().filter(|_| declared.info.hidden && !on_hit_or_miss)
            && call.action == declared.actions[0].action
        {
            let args = call.args.iter().cloned().map(Expr::from).collect();
            self.call_action(table.actions[0], args, graph.end)?;
            self.code.jump(after_action(graph, table.actions[0])?);
            return Ok(());
        }
        let applied = self.look_up(table)?;
        let join = self.code.block();
        for ((action, block), &body) in self.code.dispatch(&applied, join).into_iter().zip(&table.actions) {
            self.spend(json, 1)?;
            let params = self.code.begin_action(block, action);
            self.action_body(body, params, graph.end)?;
            self.code.jump(if on_hit_or_miss { join } else { after_action(graph, body)? });
        }
        self.code.switch_to(join);
        if on_hit_or_miss {
            let [hit, miss] =
                ["__HIT__", "__MISS__"].map(|key| graph.follow(index, branch(key).and_then(|n| n.non_null())));
            self.code.branch(applied.hit, hit?, miss?);
        } else {
            let default = json.member("base_default_next").or_else(|| table.json.member("base_default_next"));
            self.code.jump(graph.follow(index, default.and_then(|name| name.non_null()))?);
        }
        Ok(())
    }

    fn look_up(&mut self, table: &DeclaredTable<'a>) -> Result<Applied> {
        let profile = self.code.schema.tables[table.id.index()].profile;
        let name = profile.map(|profile| self.code.schema.profiles[profile.index()].info.name.clone());
        let selector =
            table.selector.zip(name).map(|(selector, name)| self.calculation(selector, &name)).transpose()?;
        let selector = selector.map(|calculation| self.code.hash(calculation, Padding::Right));
        let applied = self.code.apply(table.id, table.key.clone(), selector);
        table.counters.iter().for_each(|&counter| self.code.count_hit(counter, &applied));
        if let Some((meter, result)) = table.meter {
            self.code.meter_hit(meter, &applied, result);
        }
        self.spend(table.json, 1).map(|()| applied)
    }
}
