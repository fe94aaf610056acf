//! Which controller of each role is the primary.

use std::collections::BTreeMap;
use std::sync::Arc;

use millrace_proto::rpc;
use millrace_proto::v1::{self, MasterArbitrationUpdate, Uint128};
use prost_types::Any;
use tonic::{Code, Status};

use super::limits::{MAX_CONTROLLERS_PER_ROLE, MAX_ROLE_NAME_BYTES, MAX_ROLES};
use super::outbox::Outbox;
use super::scope::Scope;
use crate::metrics::p4runtime::Metrics;

/// The name of a role. A 1.0 client gives a number instead, which stands for the name that spells it.
pub fn role_name(name: &str, legacy_id: u64) -> String {
    if name.is_empty() && legacy_id != 0 { legacy_id.to_string() } else { name.to_owned() }
}

fn election_id(id: Option<Uint128>) -> Option<u128> {
    id.map(|id| u128::from(id.high) << 64 | u128::from(id.low))
}

/// A stream that has arbitrated. Its outbox is its identity.
struct Controller {
    outbox: Arc<Outbox>,
    /// Unset is lower than any id, and never wins.
    election_id: Option<u128>,
    /// The role as this controller names it, without the config.
    role: Option<v1::Role>,
}

#[derive(Default)]
struct Role {
    controllers: Vec<Controller>,
    /// The highest election id ever seen. Whoever holds it is the primary.
    highest: Option<u128>,
    config: Option<Any>,
    scope: Arc<Scope>,
}

impl Role {
    fn primary(&self) -> Option<&Controller> {
        self.highest.and_then(|highest| self.controllers.iter().find(|c| c.election_id == Some(highest)))
    }

    fn advise(&self, device_id: u64, controller: &Controller) {
        let (code, message) = match self.primary() {
            Some(primary) if Arc::ptr_eq(&primary.outbox, &controller.outbox) => (Code::Ok, "you are the primary"),
            Some(_) => (Code::AlreadyExists, "you are a backup: another controller is the primary"),
            None => (Code::NotFound, "you are a backup, and there is no primary"),
        };
        controller.outbox.advise(MasterArbitrationUpdate {
            device_id,
            role: controller.role.clone().map(|role| v1::Role { config: self.config.clone(), ..role }),
            election_id: self.highest.map(|id| Uint128 { high: (id >> 64) as u64, low: id as u64 }),
            status: Some(rpc::Status { code: code.into(), message: message.into(), details: Vec::new() }),
        });
    }
}

pub struct Arbiter {
    device_id: u64,
    roles: BTreeMap<String, Role>,
    metrics: Arc<Metrics>,
    /// Counts the elections that have been won.
    pub term: u64,
}

impl Arbiter {
    /// `highest` is what [`Self::highest_ids`] gave before a restart.
    pub fn new(device_id: u64, highest: Vec<(String, u128)>, metrics: Arc<Metrics>) -> Self {
        highest.iter().for_each(|(name, _)| metrics.set_primary(name, false));
        let roles = highest.into_iter().map(|(name, id)| (name, Role { highest: Some(id), ..Role::default() }));
        Self { device_id, roles: roles.collect(), metrics, term: 0 }
    }

    pub fn highest_ids(&self) -> Vec<(String, u128)> {
        self.roles.iter().filter_map(|(name, role)| Some((name.clone(), role.highest?))).collect()
    }

    pub fn check_device(&self, device_id: u64) -> Result<(), Status> {
        match device_id == self.device_id {
            true => Ok(()),
            false => Err(Status::not_found(format!("no device {device_id}: this switch is device {}", self.device_id))),
        }
    }

    /// Takes an arbitration message from the stream of `outbox`. An error ends that stream.
    pub fn arbitrate(&mut self, outbox: &Arc<Outbox>, update: MasterArbitrationUpdate) -> Result<(), Status> {
        let mut given = update.role;
        let config = given.as_mut().and_then(|role| role.config.take());
        let name = given.as_ref().map(|role| role_name(&role.name, role.id)).unwrap_or_default();
        let id = election_id(update.election_id);
        self.check_stream(outbox, update.device_id, &name)?;
        let scope = self.check_config(&name, config.as_ref())?;
        self.check_seat(outbox, &name, id)?;

        let was_primary = self.scope_of(outbox).is_some();
        let role = self.roles.entry(name.clone()).or_default();
        role.controllers.retain(|controller| !Arc::ptr_eq(&controller.outbox, outbox));
        role.controllers.push(Controller { outbox: outbox.clone(), election_id: id, role: given });
        let wins = id.is_some() && id >= role.highest;
        if wins {
            (role.highest, role.config, role.scope) = (id, config, Arc::new(scope));
            self.term += 1;
            tracing::info!(role = ?name, election_id = id, "a controller is now the primary");
        }
        // The sender is last in the list, so a new primary hears after the others.
        let concerned = if wins || was_primary { 0 } else { role.controllers.len() - 1 };
        role.controllers[concerned..].iter().for_each(|controller| role.advise(self.device_id, controller));
        if role.highest.is_some() {
            self.metrics.set_primary(&name, role.primary().is_some());
        }
        Ok(())
    }

    pub fn leave(&mut self, outbox: &Arc<Outbox>) {
        let was_primary = self.scope_of(outbox).is_some();
        self.roles.retain(|name, role| {
            let left = role.controllers.extract_if(.., |controller| Arc::ptr_eq(&controller.outbox, outbox)).count();
            if left > 0 && was_primary {
                tracing::info!(role = ?name, "the primary controller has gone");
                self.metrics.set_primary(name, false);
                role.controllers.iter().for_each(|controller| role.advise(self.device_id, controller));
            }
            role.highest.is_some() || !role.controllers.is_empty()
        });
    }

    /// Checks that a call comes from a primary, and gives what that primary may do.
    pub fn authorize(&self, device_id: u64, name: &str, id: Option<Uint128>) -> Result<Arc<Scope>, Status> {
        self.check_device(device_id)?;
        let role = self.roles.get(name);
        if role.is_none() && !name.is_empty() {
            return Err(Status::not_found("no controller has arbitrated for that role"));
        }
        match role.filter(|role| role.primary().is_some()) {
            Some(role) if role.highest == election_id(id) => Ok(role.scope.clone()),
            Some(_) => Err(Status::permission_denied("the election id is not that of the role's primary controller")),
            None => Err(Status::permission_denied("there is no primary controller: arbitrate on a stream first")),
        }
    }

    pub fn scope_of_role(&self, name: &str) -> Arc<Scope> {
        self.roles.get(name).map(|role| role.scope.clone()).unwrap_or_default()
    }

    /// What the stream may do, if it is a primary.
    pub fn scope_of(&self, outbox: &Arc<Outbox>) -> Option<&Scope> {
        self.primaries().find(|(primary, _)| Arc::ptr_eq(primary, outbox)).map(|(_, scope)| scope)
    }

    pub fn primaries(&self) -> impl Iterator<Item = (&Arc<Outbox>, &Scope)> {
        self.roles.values().filter_map(|role| Some((&role.primary()?.outbox, &*role.scope)))
    }

    fn check_stream(&self, outbox: &Arc<Outbox>, device_id: u64, name: &str) -> Result<(), Status> {
        let joined =
            self.roles.iter().find(|(_, role)| role.controllers.iter().any(|c| Arc::ptr_eq(&c.outbox, outbox)));
        match joined {
            None => self.check_device(device_id),
            Some((joined, _)) if joined == name && device_id == self.device_id => Ok(()),
            Some(_) => Err(Status::failed_precondition("a stream cannot change its device or role: open another")),
        }
    }

    fn check_config(&self, name: &str, config: Option<&Any>) -> Result<Scope, Status> {
        if name.len() > MAX_ROLE_NAME_BYTES {
            return Err(Status::invalid_argument(format!("role.name is longer than {MAX_ROLE_NAME_BYTES} bytes")));
        }
        let scope = Scope::parse(config)?;
        let mut others = self.roles.iter().filter(|(other, _)| *other != name);
        match others.find_map(|(other, role)| Some((other, role.scope.conflict(&scope)?))) {
            Some((other, id)) => Err(Status::invalid_argument(format!(
                "role {other:?} lists object {id} too, so it cannot be exclusive to either"
            ))),
            None => Ok(scope),
        }
    }

    fn check_seat(&self, outbox: &Arc<Outbox>, name: &str, id: Option<u128>) -> Result<(), Status> {
        let Some(role) = self.roles.get(name) else {
            return match self.roles.len() < MAX_ROLES || name.is_empty() {
                true => Ok(()),
                false => Err(Status::resource_exhausted(format!("there are {MAX_ROLES} roles already"))),
            };
        };
        let others = || role.controllers.iter().filter(|controller| !Arc::ptr_eq(&controller.outbox, outbox));
        if id.is_some() && others().any(|controller| controller.election_id == id) {
            // finsy looks for these words, and then tries another id.
            return Err(Status::invalid_argument("the election id is already used by another controller of the role"));
        }
        if others().count() >= MAX_CONTROLLERS_PER_ROLE {
            return Err(Status::resource_exhausted(format!(
                "the role has {MAX_CONTROLLERS_PER_ROLE} controllers already"
            )));
        }
        Ok(())
    }
}
