//! A batch of updates, on its way to the store.

use millrace_ir::DigestId;
use millrace_proto::v1::entity::Entity;
use millrace_proto::v1::update::Type;
use millrace_proto::v1::write_request::Atomicity as Given;
use millrace_proto::v1::{self, WriteRequest};
use tonic::Status;

use super::Shared;
use super::arbitration::role_name;
use super::binding::Binding;
use super::digests::Message;
use super::entities::Translator;
use super::fault::{batch_status, status};
use crate::store::Atomicity;

fn atomicity(given: i32) -> Result<Atomicity, Status> {
    match Given::try_from(given) {
        Ok(Given::ContinueOnError) => Ok(Atomicity::ContinueOnError),
        Ok(Given::RollbackOnError) => Ok(Atomicity::RollbackOnError),
        Ok(Given::DataplaneAtomic) => Ok(Atomicity::DataplaneAtomic),
        Err(_) => Err(Status::invalid_argument(format!("there is no atomicity {given}"))),
    }
}

impl Shared {
    pub fn write(&self, request: &WriteRequest) -> Result<(), Status> {
        let role = role_name(&request.role, request.role_id);
        let scope = self.sessions.arbiter().authorize(request.device_id, &role, request.election_id)?;
        let (program, binding) = self.pipelines.current().map_err(status)?;
        let translator = Translator::new(&program, &binding, &role, &scope);
        let results = translator.write(&self.pipelines.store, &request.updates, atomicity(request.atomicity)?);
        let mut applied = 0;
        for (update, _) in request.updates.iter().zip(&results).filter(|(_, result)| result.is_ok()) {
            self.wake_digests(&binding, update);
            applied += 1;
        }
        self.metrics.updated(applied, results.len() - applied);
        batch_status("update", results)
    }

    fn wake_digests(&self, binding: &Binding, update: &v1::Update) {
        if let Some(v1::Entity { entity: Some(Entity::DigestEntry(entry)) }) = &update.entity
            && let Some(digest) = binding.digests.find(entry.digest_id)
        {
            let deleted = update.r#type() == Type::Delete;
            _ = self.digests.send(Message::Reconfigured { digest: DigestId::new(digest.index), deleted });
        }
    }
}
