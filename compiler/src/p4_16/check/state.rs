//! Parser states.

use rustc_hash::FxHashMap;

use super::cast::sized;
use super::constant::tuple_members;
use super::{Checker, Result, declared_twice, fail, with_note};
use crate::diagnostics::Diagnostic;
use crate::p4_16::ast::{self, Ident, Transition};
use crate::p4_16::tree::{Expr, ExprKind, Keyset, Next, State, Statement, StatementKind};
use crate::p4_16::types::Type;

type Targets<'a> = FxHashMap<&'a str, Next>;

pub(super) fn can_select(ty: &Type) -> bool {
    ty.is_scalar() || matches!(ty, Type::Tuple(_))
}

fn target(name: &Ident, targets: &Targets) -> Result<Next> {
    let unknown = || Diagnostic::error(name.span, format!("there is no state `{}`", name.name));
    targets.get(&*name.name).copied().ok_or_else(|| Some(unknown().suggest(&name.name, targets.keys())))
}

impl Checker<'_> {
    pub(super) fn states(&mut self, parser: &Ident, written: &[ast::State]) -> Vec<State> {
        self.distinct(written.iter().map(|state| &state.name));
        for state in written {
            // States and the parser's own declarations share one namespace.
            if let Some((first, _)) = self.scopes.last().and_then(|locals| locals.get(&state.name.name)) {
                self.reporter.push(declared_twice(&state.name, *first));
            }
        }
        let mut ordered: Vec<_> = written.iter().collect();
        ordered.sort_by_key(|state| &*state.name.name != "start");
        if ordered.first().is_none_or(|first| &*first.name.name != "start") {
            self.reporter
                .push(Diagnostic::error(parser.span, format!("parser `{}` has no `start` state", parser.name)));
        }
        let mut targets: Targets =
            ordered.iter().enumerate().map(|(index, state)| (&*state.name.name, Next::State(index))).collect();
        for (name, next) in [("accept", Next::Accept), ("reject", Next::Reject)] {
            if let Some(Next::State(index)) = targets.insert(name, next) {
                let message = format!("every parser has the state `{name}`, which cannot be declared");
                self.reporter.push(Diagnostic::error(ordered[index].name.span, message));
            }
        }
        let states = self.each(ordered, |checker, state| checker.scoped(|checker| checker.state(state, &targets)));
        let states = states.unwrap_or_default();
        if !can_end(&states) {
            let message = format!("parser `{}` never reaches `accept` or `reject`", parser.name);
            self.reporter.push(Diagnostic::error(parser.span, message));
        }
        states
    }

    fn state(&mut self, written: &ast::State, targets: &Targets) -> Result<State> {
        let name = written.name.clone();
        let mut statements = self.statements(&written.statements);
        if self.annotations(&written.annotations).get("atomic").is_some() {
            statements = vec![Statement { kind: StatementKind::Atomic(statements), span: name.span, applies: false }];
        }
        let always = |next| vec![(vec![Keyset::Any], next)];
        let (span, keys, cases) = match &written.transition {
            None => (name.span, Vec::new(), always(Next::Reject)),
            Some(Transition::To(next)) => (next.span, Vec::new(), always(target(next, targets)?)),
            Some(Transition::Select(span, keys, cases)) => {
                let has_product = cases.iter().any(|(keysets, _)| keysets.sets.len() > 1);
                let keys = self.select_keys(keys, has_product)?;
                let types: Vec<_> = keys.iter().map(|key| key.ty.clone()).collect();
                let cases = self.each(cases, |checker, (keysets, next)| {
                    let sets = with_note(checker.keysets(keysets, &types), *span, "in this select")?;
                    Ok((sets, target(next, targets)?))
                })?;
                (*span, keys, cases)
            }
        };
        Ok(State { name, statements, span, keys, cases })
    }

    /// A lone tuple stands for its members if it is written in braces, or if a case has a keyset for each member.
    fn select_keys(&mut self, written: &[ast::Expr], has_product: bool) -> Result<Vec<Expr>> {
        let mut keys = self.each(written, Self::expression)?;
        if let [only] = &keys[..] {
            match (&*only.kind, &only.ty) {
                (ExprKind::Braces(items, false), _) => keys = items.iter().map(|(_, item)| item.clone()).collect(),
                (_, Type::Tuple(_)) if has_product && !only.has_effects => keys = tuple_members(only),
                _ => {}
            }
        }
        self.each(keys, |checker, key| {
            if key.ty.contains(&|part| !can_select(part)) {
                return fail(key.span, format!("cannot select on `{}`", key.ty));
            }
            let ty = sized(&key);
            checker.coerce(key, &ty)
        })
    }
}

/// Whether `start` leads anywhere but round a ring of empty states.
fn can_end(states: &[State]) -> bool {
    let follow = |state: &&State| match state.cases[..] {
        [(_, Next::State(next))] if state.keys.is_empty() && state.statements.is_empty() => states.get(next),
        _ => None,
    };
    std::iter::successors(states.first(), follow).nth(states.len()).is_none()
}
