//! Applying a table, with its direct resources.

use millrace_ir::{ActionId, Apply, BlockId, CounterId, Expr, Mark, MeterId, Statement, TableId, Terminator, VarId};

use super::Code;

/// The outcome of one application of a table.
#[derive(Clone, Debug)]
pub struct Applied {
    pub table: TableId,
    pub hit: Expr,
    /// The `ActionId`, as 32 bits.
    pub action: Expr,
    /// The index of the entry's direct resources.
    pub slot: Expr,
}

impl Code {
    /// Looks `key` up under the masks of the table's keys. `selector` is the hash of an action selector.
    pub fn apply(&mut self, table: TableId, key: Vec<Expr>, selector: Option<Expr>) -> Applied {
        self.work += key.len() as u64;
        let masks = self.schema.tables[table.index()].keys.iter().map(|key| key.mask.clone());
        let key = key.into_iter().zip(masks).map(|(value, mask)| mask.map_or(value.clone(), |m| value & m.into()));
        let key = key.collect();
        let selector = selector.unwrap_or_else(|| Expr::zero(64));
        let [hit, action, slot]: [VarId; 3] = [1, 32, 32].map(|width| self.variable("", width));
        self.push(Statement::Apply(Apply { table, key, selector, hit, action, slot }));
        Applied { table, hit: self.read(hit), action: self.read(action), slot: self.read(slot) }
    }

    /// v1model's direct counter, which counts every hit without being called.
    pub fn count_hit(&mut self, counter: CounterId, applied: &Applied) {
        let after = self.begin_hidden_if(applied.hit.clone());
        self.count(counter, applied.slot.clone());
        self.continue_in(after);
    }

    /// v1model's direct meter, which meters every hit and assigns the colour to `result`.
    pub fn meter_hit(&mut self, meter: MeterId, applied: &Applied, result: Option<VarId>) {
        let after = self.begin_hidden_if(applied.hit.clone());
        let (_, colour) = self.meter(meter, applied.slot.clone(), None);
        if let Some(result) = result {
            self.assign(result, colour);
        }
        self.continue_in(after);
    }

    /// Ends the block with a jump to a new block for each action of the table, in the schema's order, or to
    /// `no_action`. Fill each with [`Code::begin_action`] and the inlined body.
    pub fn dispatch(&mut self, applied: &Applied, no_action: BlockId) -> Vec<(ActionId, BlockId)> {
        let actions: Vec<_> = self.schema.tables[applied.table.index()].actions.iter().map(|a| a.action).collect();
        let blocks: Vec<_> = actions.into_iter().map(|action| (action, self.block())).collect();
        let cases = blocks.iter().map(|&(action, block)| (action.0.into(), block)).collect();
        self.terminate(Terminator::Switch { value: applied.action.clone(), cases, otherwise: no_action });
        blocks
    }

    /// Goes on in `block`, which begins the action, and gives the values of its parameters.
    pub fn begin_action(&mut self, block: BlockId, action: ActionId) -> Vec<Expr> {
        self.switch_to(block);
        let declared = &self.schema.actions[action.index()];
        let params = (0..).zip(&declared.params).map(|(index, param)| Expr::param(param.width, action, index));
        let (params, name): (Vec<_>, _) = (params.collect(), declared.info.name.clone());
        self.work += params.len() as u64;
        self.push(Statement::Mark(Mark::Action(name)));
        params
    }
}
