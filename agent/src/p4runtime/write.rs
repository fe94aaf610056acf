//! A batch of updates, on its way to the store.

use std::sync::Arc;

use millrace_proto::v1::Update;

use super::entities::Translator;
use super::fault::{Fault, invalid};
use crate::store::{Atomicity, Loaded, Store};

pub fn atomicity(given: i32) -> Result<Atomicity, Fault> {
    use millrace_proto::v1::write_request::Atomicity as Given;
    match Given::try_from(given) {
        Ok(Given::ContinueOnError) => Ok(Atomicity::ContinueOnError),
        Ok(Given::RollbackOnError) => Ok(Atomicity::RollbackOnError),
        Ok(Given::DataplaneAtomic) => Ok(Atomicity::DataplaneAtomic),
        Err(_) => Err(invalid(format!("there is no atomicity {given}"))),
    }
}

/// One result for each update, in order.
pub fn write(
    store: &Store,
    program: &Arc<Loaded>,
    translator: &Translator<'_>,
    updates: &[Update],
    atomicity: Atomicity,
) -> Vec<Result<(), Fault>> {
    // Each update is translated as the store asks for it, so that it is made, used and freed in the cache.
    let mut steps_taken = Vec::with_capacity(updates.len());
    let (mut updates, mut second) = (updates.iter(), None);
    let steps = std::iter::from_fn(|| {
        while second.is_none() {
            let step = translator.decode(updates.next()?, &mut second).transpose();
            steps_taken.push(usize::from(step.is_some()) + usize::from(second.is_some()));
            if step.is_some() {
                return step;
            }
        }
        second.take().map(Ok)
    });
    let mut results = store.write(program, steps, atomicity).into_iter();
    steps_taken.into_iter().map(|steps| results.by_ref().take(steps).fold(Ok(()), Result::and)).collect()
}
