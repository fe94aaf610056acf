//! Everything that is counted, at one moment.

use std::sync::Arc;
use std::time::{Duration, Instant};

use millrace_ir::control::{self, Command, Reply};
use millrace_protocol::{Client, Statistics};
use serde::{Deserialize, Serialize};

use crate::Agent;
use crate::store::Loaded;

/// How long one snapshot waits for the dataplane, whose engine answers nothing while it compiles.
const PATIENCE: Duration = Duration::from_secs(2);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Snapshot {
    pub is_ready: bool,
    pub program: Option<Program>,
    /// `None` while the dataplane is down.
    pub dataplane: Option<Statistics>,
    /// `None` also while it is busy. Its tables are given with the program instead.
    pub engine: Option<control::Statistics>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Program {
    pub architecture: String,
    pub checksum: String,
    pub cookie: Option<u64>,
    pub tables: Vec<Table>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Table {
    pub name: String,
    pub entries: u32,
    pub capacity: u32,
    pub lookups: Option<control::Lookups>,
}

/// A connection of its own to the dataplane, with one deadline for all that is asked on it.
pub(super) struct Reader<'a> {
    agent: &'a Agent,
    pub loaded: Option<Arc<Loaded>>,
    entry_counts: Vec<u32>,
    client: Option<Client>,
    deadline: Instant,
}

impl<'a> Reader<'a> {
    pub fn new(agent: &'a Agent) -> Self {
        let (loaded, entry_counts) = agent.store.entry_counts().unzip();
        let deadline = Instant::now() + PATIENCE;
        let client = Client::connect_within(&agent.config.dataplane_socket(), PATIENCE).ok();
        Self { agent, loaded, entry_counts: entry_counts.unwrap_or_default(), client, deadline }
    }

    fn ask<T>(&mut self, question: impl FnOnce(&mut Client) -> Result<T, millrace_protocol::Error>) -> Option<T> {
        let mut client = self.client.take()?;
        client.socket().set_read_timeout(Some(self.deadline.checked_duration_since(Instant::now())?)).ok()?;
        let answer = question(&mut client);
        // After a timeout, the next answer on the connection would be to this question.
        self.client = (!matches!(answer, Err(millrace_protocol::Error::Lost(_)))).then_some(client);
        answer.ok()
    }

    /// `None` if there is no answer in time, or if it may be about another program than `loaded`.
    pub fn engine(&mut self, command: Command) -> Option<Reply> {
        let reply = self.agent.is_ready().then(|| self.ask(|client| client.engine(command)))??;
        (self.agent.store.running().as_ref().map(Arc::as_ptr) == self.loaded.as_ref().map(Arc::as_ptr)).then_some(reply)
    }

    pub fn snapshot(&mut self) -> Snapshot {
        let dataplane = self.ask(Client::statistics);
        let mut engine = match self.engine(Command::ReadStatistics) {
            Some(Reply::Statistics(statistics)) => Some(statistics),
            _ => None,
        };
        let lookups = engine.as_mut().map(|engine| std::mem::take(&mut engine.tables)).unwrap_or_default();
        let program = self.loaded.as_ref().map(|loaded| self.program(loaded, &lookups));
        Snapshot { is_ready: self.agent.is_ready(), program, dataplane, engine }
    }

    fn program(&self, loaded: &Arc<Loaded>, lookups: &[control::Lookups]) -> Program {
        let tables = loaded.program.schema.tables.iter().enumerate().filter(|(_, table)| !table.info.hidden);
        let tables = tables.map(|(index, table)| Table {
            name: table.info.name.clone(),
            entries: self.entry_counts.get(index).copied().unwrap_or(0),
            capacity: table.capacity(),
            lookups: lookups.get(index).copied(),
        });
        Program {
            architecture: loaded.program.architecture.name().into(),
            checksum: format!("{:016x}", loaded.checksum),
            cookie: loaded.cookie,
            tables: tables.collect(),
        }
    }
}
