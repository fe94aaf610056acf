//! Actions: their place in the schema, and their bodies, which are inlined wherever they run.

use millrace_ir::control::Call;
use millrace_ir::schema::{Field, Info};
use millrace_ir::{ActionId, Bits, BlockId, Expr, Mark, Statement};
use rustc_hash::{FxHashMap, FxHashSet};

use super::fault::Result;
use super::instances::width;
use super::json::Json;
use super::names::Ids;
use super::{Loader, Node, parameters, value_of};
use crate::lower::{Int, to_bits};

pub struct Actions<'a> {
    pub by_id: Ids<Node<'a>>,
    /// The first of each name, for tables that list no ids.
    by_name: FxHashMap<&'a str, Node<'a>>,
    /// p4c copies an action for each table that uses it. The schema has one for each name and list of widths.
    declared: FxHashMap<(&'a str, Vec<u32>), ActionId>,
    /// The places in the file of the actions that have been lowered.
    inlined: FxHashSet<usize>,
}

impl<'a> Actions<'a> {
    pub fn new(root: Node<'a>) -> Result<Self> {
        let mut this = Self {
            by_id: Ids::new("action"),
            by_name: FxHashMap::default(),
            declared: FxHashMap::default(),
            inlined: FxHashSet::default(),
        };
        for json in root.list("actions")? {
            this.by_id.insert(json, json)?;
            this.by_name.entry(json.get("name")?.name()?).or_insert(json);
        }
        Ok(this)
    }

    pub fn named(&self, json: Node<'a>) -> Result<Node<'a>> {
        let name = json.name()?;
        self.by_name.get(name).copied().ok_or_else(|| json.fault(format!("there is no action `{name}`")))
    }
}

/// A constant of a table, which must fit its field as a signed or an unsigned number.
pub fn constant(json: &Json<'_>, width: u32) -> Result<Bits> {
    let value = json.integer()?;
    if value.bits() > width.into() {
        return Err(json.fault(format!("{value:#x} does not fit in {width} bits")));
    }
    Ok(to_bits(&value, width))
}

/// Whether `test` holds for `json` or anything in it.
fn contains(json: &Json<'_>, test: &impl Fn(&Json<'_>) -> bool) -> bool {
    test(json) || json.children().any(|child| contains(child, test))
}

/// Whether the primitives or parser operations both read and write registers. BMv2 locks the registers meanwhile.
pub fn updates_registers(calls: &[Json<'_>]) -> bool {
    let is_cell = |json: &Json<'_>| json.has("type", "register");
    let reads = |json: &Json<'_>| json.has("op", "register_read") || is_cell(json);
    let writes = |json: &Json<'_>| {
        json.has("op", "register_write") || json.list("parameters").is_ok_and(|all| all.first().is_some_and(is_cell))
    };
    calls.iter().any(|call| contains(call, &writes)) && calls.iter().any(|call| contains(call, &reads))
}

impl<'a> Loader<'a> {
    /// The action in the schema. It stays hidden until a table that the user wrote lists it.
    pub(super) fn declare_action(&mut self, json: Node<'a>) -> Result<ActionId> {
        let param = |json: &Json<'_>| Ok(Field::new(json.get("name")?.name()?, width(json.get("bitwidth")?)?));
        let params: Vec<_> = json.list("runtime_data")?.iter().map(param).collect::<Result<_>>()?;
        self.spend(json, params.len() + 1)?;
        let info = Info { hidden: true, ..self.info(json)? };
        let signature = (json.get("name")?.name()?, params.iter().map(|param| param.width).collect());
        Ok(*self.actions.declared.entry(signature).or_insert_with(|| self.code.declare_action(info, params)))
    }

    /// An `action_id` with its `action_data`.
    pub(super) fn action_call(&mut self, json: Node<'a>) -> Result<Call> {
        let action = self.declare_action(self.actions.by_id.get(json.get("action_id")?)?)?;
        let declared = &self.code.schema.actions[action.index()];
        let data = json.list("action_data")?;
        if data.len() != declared.params.len() {
            let name = &declared.info.name;
            let count = declared.params.len();
            return Err(json.fault(format!("action `{name}` takes {count} arguments, not {}", data.len())));
        }
        let widths: Vec<_> = declared.params.iter().map(|param| param.width).collect();
        self.spend(json, widths.iter().map(|&width| width as usize / 64).sum())?;
        let args = data.iter().zip(widths).map(|(json, width)| constant(json, width)).collect::<Result<_>>()?;
        Ok(Call { action, args })
    }

    /// Runs an action that no table chose.
    pub(super) fn call_action(&mut self, json: Node<'a>, args: Vec<Expr>, end: BlockId) -> Result {
        self.code.push(Statement::Mark(Mark::Action(json.get("name")?.name()?.into())));
        self.action_body(json, args, end)
    }

    /// Inlines an action. As in BMv2, `exit` lets it finish, and then leaves for `end`.
    pub(super) fn action_body(&mut self, json: Node<'a>, params: Vec<Expr>, end: BlockId) -> Result {
        let calls = json.list("primitives")?;
        self.actions.inlined.insert(json.at);
        self.locals = params.into_iter().map(Int::unsigned).collect();
        self.exited = calls.iter().any(|call| call.has("op", "exit")).then(|| self.code.variable("", 1));
        if let Some(exited) = self.exited {
            self.code.assign(exited, false.into());
        }
        self.primitives(calls)?;
        if let Some(exited) = self.exited.take() {
            let exited = self.code.read(exited);
            self.code.hidden_jump_if(exited, end);
        }
        self.locals.clear();
        Ok(())
    }

    /// Lowers a list of primitives, with the jumps between them.
    pub(super) fn primitives(&mut self, calls: &'a [Json<'a>]) -> Result {
        let mut labels = FxHashMap::default();
        let outer = self.code.source;
        let mut targets = Vec::new();
        for call in calls {
            let target = match call.get("op")?.text()? {
                "_jump" => Some(&parameters::<1>(call)?[0]),
                "_jump_if_zero" => Some(&parameters::<2>(call)?[1]),
                _ => None,
            };
            let index = target.map(|target| value_of(target, "hexstr")?.u32()).transpose()?;
            let index = index.map(|index| calls.len().min(index as usize));
            targets.push(index.map(|index| *labels.entry(index).or_insert_with(|| self.code.block())));
        }
        let atomic = updates_registers(calls);
        self.code.push_if(atomic, Statement::BeginAtomic);
        for (index, (call, target)) in calls.iter().zip(targets).enumerate() {
            if let Some(&label) = labels.get(&index) {
                self.code.continue_in(label);
            }
            self.enter(call);
            match (target, call.list("parameters")?) {
                (Some(target), [condition, _]) => {
                    let condition = self.condition(condition)?;
                    self.code.jump_if(!condition, target);
                }
                (Some(target), _) => self.code.jump(target),
                (None, _) => self.primitive(call)?,
            }
        }
        if let Some(&label) = labels.get(&calls.len()) {
            self.code.continue_in(label);
        }
        self.code.source = outer;
        self.code.push_if(atomic, Statement::EndAtomic);
        Ok(())
    }

    /// A fault in an action that nothing runs is still a fault. Its code is unreachable, and is thrown away.
    pub(super) fn check_unused_actions(&mut self) -> Result {
        let checkpoint = self.code.checkpoint();
        for json in self.root.list("actions")? {
            if !self.actions.inlined.contains(&json.at) {
                let action = self.declare_action(json)?;
                let block = self.code.block();
                let params = self.code.begin_action(block, action);
                self.action_body(json, params, block)?;
            }
        }
        self.code.roll_back(checkpoint);
        Ok(())
    }
}
