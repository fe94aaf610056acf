//! Programs as P4Runtime sees them: setting and getting the forwarding pipeline config.

use std::sync::{Arc, Mutex, Weak};

use millrace_compiler::p4info;
use millrace_proto::P4Info;
use millrace_proto::v1::ForwardingPipelineConfig;
use millrace_proto::v1::forwarding_pipeline_config::Cookie;
use millrace_proto::v1::get_forwarding_pipeline_config_request::ResponseType;
use millrace_proto::v1::set_forwarding_pipeline_config_request::Action;
use prost::Message;

use super::binding::Binding;
use super::fault::{Fault, invalid};
use crate::lock;
use crate::store::{ErrorKind, Keep, Loaded, Store};

/// Says where a P4Info and a program disagree, if they do.
pub fn check_p4info(info: &P4Info, program: &Loaded) -> Result<(), String> {
    Binding::new(info, program, None).map(drop).map_err(|fault| format!("the P4Info does not fit the program: {fault}"))
}

/// The P4Info that came with a program, or else the one that p4c would make.
fn p4info_of(loaded: &Loaded) -> Result<P4Info, String> {
    match &loaded.p4info {
        Some(bytes) => P4Info::decode(bytes.as_slice()).map_err(|error| error.to_string()),
        None => p4info::generate(&loaded.program).map_err(|error| error.to_string()),
    }
}

fn unusable(fault: String) -> Fault {
    Fault::new(ErrorKind::FailedPrecondition, format!("the program has no usable P4Info: {fault}"))
}

type Bound = Result<Arc<Binding>, Fault>;

/// Binds each program when it is first needed, however it was loaded.
pub struct Pipelines {
    pub store: Store,
    bound: Mutex<Vec<(Weak<Loaded>, Bound)>>,
}

impl Pipelines {
    pub fn new(store: Store) -> Self {
        Self { store, bound: Mutex::default() }
    }

    pub fn binding(&self, loaded: &Arc<Loaded>) -> Bound {
        let mut bound = lock(&self.bound);
        if let Some((_, binding)) = bound.iter().find(|(program, _)| program.as_ptr() == Arc::as_ptr(loaded)) {
            return binding.clone();
        }
        let binding = p4info_of(loaded).and_then(|info| Binding::new(&info, loaded, self.store.cpu_port()));
        let binding = binding.map(Arc::new).map_err(unusable);
        bound.retain(|(program, _)| program.strong_count() > 0);
        bound.push((Arc::downgrade(loaded), binding.clone()));
        binding
    }

    /// The program that reads and writes are about.
    pub fn current(&self) -> Result<(Arc<Loaded>, Arc<Binding>), Fault> {
        let loaded = self.store.current().ok_or_else(no_pipeline)?;
        self.binding(&loaded).map(|binding| (loaded, binding))
    }

    /// The binding of the program that packets see.
    pub fn running(&self) -> Bound {
        self.binding(&self.store.running().ok_or_else(no_pipeline)?)
    }

    pub fn set(&self, action: Action, config: Option<ForwardingPipelineConfig>) -> Result<(), Fault> {
        let store = &self.store;
        let outcome = match (action, config) {
            (Action::Unspecified, _) => Err(invalid("the action must be one of the five that the specification has")),
            (Action::Commit, Some(_)) => Err(invalid("COMMIT takes no config: it runs the one that was saved")),
            (Action::Commit, None) => store.commit().map_err(|fault| match fault.kind {
                ErrorKind::FailedPrecondition => {
                    Fault::new(ErrorKind::NotFound, "no config was saved by VERIFY_AND_SAVE")
                }
                _ => fault,
            }),
            (_, None) => Err(invalid("the config is missing")),
            (Action::Verify, Some(config)) => store.verify(&self.compile(config)?),
            (Action::VerifyAndSave, Some(config)) => store.save(self.compile(config)?, Keep::Nothing),
            (Action::VerifyAndCommit, Some(config)) => store.load(self.compile(config)?, Keep::Nothing).map(drop),
            (Action::ReconcileAndCommit, Some(config)) => store.load(self.compile(config)?, Keep::Everything).map(drop),
        };
        outcome.inspect(|()| tracing::info!(action = action.as_str_name(), "accepted a forwarding pipeline config"))
    }

    fn compile(&self, config: ForwardingPipelineConfig) -> Result<Loaded, Fault> {
        let mut loaded = match (config.p4_device_config.is_empty(), &config.p4info, self.store.current()) {
            (false, ..) => {
                Loaded::compile(config.p4_device_config.into()).map_err(|error| invalid(error.to_string()))?
            }
            // As with BMv2, a controller may describe the program that the switch was started with.
            (true, Some(_), Some(current)) => current.as_ref().clone(),
            (true, ..) => return Err(invalid("p4_device_config is empty: send BMv2 JSON or P4 source")),
        };
        loaded.p4info = config.p4info.as_ref().map(P4Info::encode_to_vec);
        loaded.cookie = config.cookie.map(|cookie| cookie.cookie);
        p4info_of(&loaded).and_then(|info| check_p4info(&info, &loaded)).map_err(invalid)?;
        Ok(loaded)
    }

    pub fn get(&self, wanted: ResponseType) -> Result<Option<ForwardingPipelineConfig>, Fault> {
        let Some(loaded) = self.store.current() else { return Ok(None) };
        let with_p4info = matches!(wanted, ResponseType::All | ResponseType::P4infoAndCookie);
        let with_program = matches!(wanted, ResponseType::All | ResponseType::DeviceConfigAndCookie);
        Ok(Some(ForwardingPipelineConfig {
            p4info: with_p4info.then(|| p4info_of(&loaded)).transpose().map_err(unusable)?,
            p4_device_config: if with_program { loaded.config.clone().into() } else { Default::default() },
            cookie: loaded.cookie.map(|cookie| Cookie { cookie }),
        }))
    }
}

fn no_pipeline() -> Fault {
    // Clients recognise this state by these words.
    Fault::new(ErrorKind::FailedPrecondition, "No forwarding pipeline config set for this device")
}
