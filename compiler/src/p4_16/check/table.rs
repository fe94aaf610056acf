//! Tables.

use super::constant::require_known;
use super::{Checker, Context, Entity, Result, at, fail, repeated};
use crate::diagnostics::Diagnostic;
use crate::lower::{check_mask, match_kind, to_bits};
use crate::p4_16::ast::{self, Direction, Ident, Path, PropertyValue};
use crate::p4_16::tree::{
    ActionCall, Annotation, Annotations, Entry, Expr, Function, FunctionKind, Key, Keyset, Property, Ref, Table,
};
use crate::p4_16::types::Type;

impl Checker<'_> {
    pub(super) fn table(
        &mut self,
        name: &Ident,
        annotations: Annotations,
        written: &[ast::Property],
    ) -> Result<Ref<Table>> {
        self.distinct(written.iter().map(|property| &property.name));
        let position = |name: &str| written.iter().position(|property| &*property.name.name == name);
        if position("actions").is_none() {
            return fail(name.span, format!("table `{}` has no `actions`", name.name));
        }
        for (first, second) in [("actions", "default_action"), ("actions", "entries"), ("key", "entries")] {
            if let Some(early) = position(second).filter(|&early| Some(early) < position(first)) {
                return fail(written[early].name.span, format!("`{second}` must come after `{first}`"));
            }
        }
        let mut table = Table {
            name: name.clone(),
            annotations,
            keys: Vec::new(),
            key_span: position("key").map_or(name.span, |key| written[key].name.span),
            actions: Vec::new(),
            default_action: None,
            empty_group_action: None,
            entries: None,
            properties: Vec::new(),
        };
        for property in written {
            self.property(property, &mut table)?;
            if matches!(property.value, PropertyValue::Actions(_)) && position("default_action").is_none() {
                self.imply_no_action(&mut table)?;
            }
        }
        let own = table.annotations.string("name").unwrap_or(&name.name);
        if let Some(first) = self.table_names.insert(own.into(), name.span).filter(|_| !own.starts_with('.')) {
            let error = Diagnostic::error(name.span, format!("two tables have the control-plane name `{own}`"));
            return Err(Some(error.note(first, "this is the other")));
        }
        Ok(Ref::new(table))
    }

    fn imply_no_action(&mut self, table: &mut Table) -> Result<()> {
        let span = table.name.span;
        let path = Path { ident: Ident { name: "NoAction".into(), span }, global: true };
        let action = self.action_named(&path)?;
        if !action.parameters.is_empty() {
            let error = Diagnostic::error(action.name.span, "`NoAction` cannot have parameters");
            return Err(Some(error.note(span, "it is the default action of this table")));
        }
        let call = || ActionCall { action: action.clone(), arguments: Vec::new(), span };
        if table.actions.iter().all(|(_, listed)| listed.action != action) {
            let name = Ident { name: "defaultonly".into(), span };
            let only = Annotation { name, tokens: Some(Vec::new()), values: Vec::new() };
            table.actions.push((Annotations([only].into()), call()));
        }
        let annotations = Annotations::default();
        table.default_action = Some(Property { name: path.ident, annotations, is_const: false, value: call() });
        Ok(())
    }

    fn property(&mut self, written: &ast::Property, table: &mut Table) -> Result<()> {
        let name = written.name.clone();
        let is_const = written.is_const;
        let annotations = self.annotations(&written.annotations);
        match &written.value {
            PropertyValue::Key(keys) => table.keys = self.each(keys, Self::key)?,
            PropertyValue::Actions(actions) => {
                table.actions = self.each(actions, Self::listed_action)?;
                if let Some((_, second)) = repeated(&table.actions, |(_, call)| call.action.name.name.clone()) {
                    return fail(second.span, format!("the table has two actions named `{}`", second.action.name.name));
                }
            }
            PropertyValue::Entries(entries) if table.keys.is_empty() && !entries.is_empty() => {
                let error = Diagnostic::error(name.span, "a table without a key cannot have entries");
                return Err(Some(error.note(table.name.span, "this table has no key")));
            }
            PropertyValue::Entries(entries) => {
                if let Some(priority) = entries.iter().find_map(|entry| entry.priority.as_ref()).filter(|_| is_const) {
                    let error = Diagnostic::error(priority.span, "`const entries` cannot have priorities");
                    return Err(Some(error.note(name.span, "their order decides which one wins")));
                }
                let value = self.each(entries, |checker, entry| checker.entry(entry, table))?;
                table.entries = Some(Property { name, annotations, is_const, value });
            }
            PropertyValue::Other(value) if &*name.name == "default_action" => {
                let value = self.listed_call(value, table, "tableonly")?;
                table.default_action = Some(Property { name, annotations, is_const, value });
            }
            PropertyValue::Other(value) if &*name.name == "psa_empty_group_action" => {
                table.empty_group_action = Some(self.listed_call(value, table, "defaultonly")?);
            }
            PropertyValue::Other(value) => {
                let value = match &*name.name {
                    "size" => self.known_count(value)?,
                    "priority_delta" => self.known_number(value)?,
                    "largest_priority_wins" | "support_timeout" => self.known(value, &Type::Bool)?,
                    _ => self.expression(value)?,
                };
                table.properties.push(Property { name, annotations, is_const, value });
            }
        }
        Ok(())
    }

    fn key(&mut self, (value, kind, annotations): &(ast::Expr, Ident, Vec<ast::Annotation>)) -> Result<Key> {
        let value = self.expression(value)?;
        if value.ty.width().is_none() && !matches!(value.ty, Type::Var(_)) {
            return fail(value.span, format!("a key cannot have type `{}`", value.ty));
        }
        match self.lookup(&Path { ident: kind.clone(), global: true })? {
            Entity::Constant(constant) if constant.ty == Type::MatchKind => {
                let kind = Ident { name: constant.as_str().unwrap_or_default().into(), span: kind.span };
                Ok(Key { value, kind, annotations: self.annotations(annotations) })
            }
            _ => fail(kind.span, format!("`{}` is not a match kind", kind.name)),
        }
    }

    fn listed_action(
        &mut self,
        (annotations, action): &(Vec<ast::Annotation>, ast::Expr),
    ) -> Result<(Annotations, ActionCall)> {
        let annotations = self.annotations(annotations);
        if annotations.get("tableonly").is_some() && annotations.get("defaultonly").is_some() {
            return fail(action.span, "an action cannot be both `@tableonly` and `@defaultonly`");
        }
        Ok((annotations, self.action_call(action, false)?))
    }

    pub(super) fn action_named(&mut self, path: &Path) -> Result<Ref<Function>> {
        match self.lookup(path)? {
            Entity::Functions(found) if matches!(found[0].kind, FunctionKind::Action { .. }) => Ok(found[0].clone()),
            _ => {
                let error = Diagnostic::error(path.ident.span, format!("`{}` is not an action", path.ident.name));
                Err(self.find(path).map(|(declared, _)| error.note(*declared, "it is declared here")))
            }
        }
    }

    /// An action with arguments for its directed parameters and, if `with_data`, for the others too.
    fn action_call(&mut self, written: &ast::Expr, with_data: bool) -> Result<ActionCall> {
        let (callee, arguments) = match &written.kind {
            ast::ExprKind::Call(callee, None, arguments) => (&**callee, &arguments[..]),
            _ => (written, &[][..]),
        };
        let ast::ExprKind::Path(path) = &callee.kind else { return fail(written.span, "expected an action") };
        let action = self.action_named(path)?;
        let count = action.parameters.iter().filter(|p| with_data || p.direction != Direction::None).count();
        if arguments.len() > count && !with_data && arguments.len() <= action.parameters.len() {
            return fail(
                written.span,
                "a parameter without a direction gets its value from an entry, not in `actions`",
            );
        }
        let arguments = self.within(Context::Table, |checker| {
            checker.arguments(&action, &action.parameters[..count], arguments, written.span)
        })?;
        let arguments = self.each(arguments, |checker, (position, value)| {
            let parameter = &action.parameters[position];
            let value = checker.pass(value, parameter, &parameter.symbol.ty)?;
            if parameter.direction == Direction::None {
                require_known(&value)?;
            }
            Ok((position, value))
        })?;
        Ok(ActionCall { action, arguments, span: written.span })
    }

    /// A call of one of the table's actions, which must not have the annotation `barred`.
    fn listed_call(&mut self, written: &ast::Expr, table: &Table, barred: &str) -> Result<ActionCall> {
        let call = self.action_call(written, true)?;
        let name = &call.action.name.name;
        let Some((annotations, listed)) = table.actions.iter().find(|(_, listed)| listed.action == call.action) else {
            return fail(call.span, format!("`{name}` is not among the `actions` of table `{}`", table.name.name));
        };
        let is_kept = |bound: &(usize, Expr)| call.arguments.contains(bound);
        let message = if annotations.get(barred).is_some() {
            format!("`{name}` is `@{barred}`, and cannot be used here")
        } else if !listed.arguments.iter().all(is_kept) {
            "the arguments with a direction must be the same as in `actions`".to_owned()
        } else {
            return Ok(call);
        };
        Err(Some(Diagnostic::error(call.span, message).note(listed.span, "the action is listed here")))
    }

    fn entry(&mut self, written: &ast::Entry, table: &Table) -> Result<Entry> {
        let types: Vec<_> = table.keys.iter().map(|key| key.value.ty.clone()).collect();
        self.spend((types.len() + table.actions.len()) as u64, written.keys.span)?;
        let mut keys = self.keysets(&written.keys, &types)?;
        keys.resize_with(types.len(), || Keyset::Any);
        for (set, key) in keys.iter().zip(&table.keys) {
            if let Keyset::Mask(_, mask) = set
                && let Some((number, width)) = mask.as_int().zip(mask.ty.width())
                && let Some(kind) = match_kind(&key.kind.name)
            {
                at(mask.span, check_mask(&to_bits(number, width), kind))?;
            }
        }
        Ok(Entry {
            is_const: written.is_const,
            priority: written.priority.as_ref().map(|priority| self.known_number(priority)).transpose()?,
            keys,
            call: self.listed_call(&written.action, table, "defaultonly")?,
            annotations: self.annotations(&written.annotations),
            span: written.keys.span.to(written.action.span),
        })
    }
}
