//! A batch of queries. The whole answer is taken at one moment and kept in its compact wire form, so that a slow
//! client never holds up writers.

use std::sync::Arc;

use bytes::Bytes;
use millrace_proto::v1::{Entity, ReadRequest, ReadResponse, entity};
use prost::Message;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tonic::Status;

use super::Shared;
use super::entities::Translator;
use super::fault::{Fault, batch_status, exhausted, status};
use super::limits::{MAX_READ_BYTES, PIECE_BYTES};
use crate::store::View;

/// The number of `ReadResponse.entities`.
const ENTITIES_FIELD: u32 = 1;

impl Shared {
    pub fn read(&self, request: &ReadRequest) -> Result<Answer, Status> {
        let ReadRequest { device_id, role, entities } = request;
        self.sessions.arbiter().check_device(*device_id)?;
        let scope = if role.is_empty() { Arc::default() } else { self.sessions.arbiter().scope_of_role(role) };
        let (program, binding) = self.pipelines.current().map_err(status)?;
        let translator = Translator::new(&program, &binding, role, &scope);
        let answer = |view: View<'_>| Answer::take(view, &translator, entities, &self.read_memory);
        self.pipelines.store.read(&program, answer).map_err(status)
    }
}

pub struct Answer {
    /// Each is an encoded `ReadResponse`, with its share of the memory for reads.
    pieces: Vec<(Vec<u8>, OwnedSemaphorePermit)>,
    pub outcome: Result<(), Status>,
}

impl Answer {
    /// `memory` has a permit for each byte that all answers together may take.
    fn take(view: View<'_>, translator: &Translator<'_>, queries: &[Entity], memory: &Arc<Semaphore>) -> Self {
        let mut collector = Collector { pieces: Vec::new(), open: Vec::new(), memory };
        let results = queries.iter().map(|query| translator.read(view, query, &mut |found| collector.push(found)));
        let mut results: Vec<_> = results.collect();
        // Clients expect a response even if nothing was found.
        if let (Err(fault), Some(last)) = (collector.seal(), results.last_mut()) {
            *last = Err(fault);
        }
        Self { pieces: collector.pieces, outcome: batch_status("entity", results) }
    }

    pub fn into_responses(self) -> impl Iterator<Item = Result<ReadResponse, Status>> + use<> {
        let decode =
            |(piece, _memory)| ReadResponse::decode(Bytes::from(piece)).map_err(|e| Status::internal(e.to_string()));
        self.pieces.into_iter().map(decode).chain(self.outcome.err().map(Err))
    }
}

struct Collector<'a> {
    pieces: Vec<(Vec<u8>, OwnedSemaphorePermit)>,
    open: Vec<u8>,
    memory: &'a Arc<Semaphore>,
}

impl Collector<'_> {
    fn push(&mut self, found: entity::Entity) -> Result<(), Fault> {
        if self.open.len() >= PIECE_BYTES {
            self.seal()?;
        }
        prost::encoding::message::encode(ENTITIES_FIELD, &Entity { entity: Some(found) }, &mut self.open);
        Ok(())
    }

    fn seal(&mut self) -> Result<(), Fault> {
        let permit = self.memory.clone().try_acquire_many_owned(self.open.len() as u32).map_err(|_| {
            exhausted(format!("the answers to open reads exceed {} MiB: ask for less at a time", MAX_READ_BYTES >> 20))
        })?;
        self.pieces.push((self.open.clone(), permit));
        self.open.clear();
        Ok(())
    }
}
