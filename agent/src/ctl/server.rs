//! The agent's end of the control socket: a thread for each client.

use std::io;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use millrace_protocol::Connection;

use super::{GREETING, Request, Response};
use crate::commands::{Script, complete, dropped_lines};
use crate::store::{self, Keep, Loaded, Store};
use crate::{Agent, files, live};

/// Connections at one time.
const MAX_CLIENTS: usize = 128;
const GREETING_PATIENCE: Duration = Duration::from_secs(10);
/// How long the listener rests after it has turned a client away.
const PAUSE: Duration = Duration::from_millis(100);
const RUNNING: &str = "The new program is running\n";

type Answer = Result<Response, Box<dyn std::error::Error>>;

/// Serves for as long as the process lives.
pub(crate) fn serve(listener: UnixListener, agent: Agent) {
    let agent = Arc::new(agent);
    for stream in listener.incoming() {
        let agent = agent.clone();
        // The listener has one reference, and each client another.
        let is_welcome = Arc::strong_count(&agent) <= MAX_CLIENTS + 1;
        let started = stream.and_then(|stream| {
            if !is_welcome {
                return Err(io::Error::other(format!("it has {MAX_CLIENTS} clients already")));
            }
            thread::Builder::new().name("ctl".into()).spawn(move || _ = converse(stream, &agent))
        });
        if let Err(error) = started {
            tracing::warn!(%error, "turned a client of the control socket away");
            thread::sleep(PAUSE);
        }
    }
}

fn converse(stream: UnixStream, agent: &Agent) -> Result<(), millrace_protocol::Error> {
    let (mut client, store) = (Connection::greet(stream, GREETING, GREETING_PATIENCE)?, &agent.store);
    loop {
        let answer = match client.receive()? {
            Request::Script { name, text, first_line } => {
                let script = Script { first_line, config: Some(&agent.config), ..Script::new(&name, &text) };
                output(files::run_commands(store, script))
            }
            Request::Complete(line) => {
                Ok(Response::Completion(complete(store.current().as_deref().map(Loaded::schema), &line)))
            }
            Request::Load { config, p4info, at_once } => load(store, config, p4info, at_once),
            Request::Commit => output(store.commit().map(|()| RUNNING.into())),
            Request::Reload => output(agent.reload().map(|outcome| format!("{outcome}\n"))),
            Request::DeviceConfig => device_config(store),
            Request::Live(request) => {
                client.send(&Response::Output(String::new()))?;
                return live::serve(request, agent, &mut client);
            }
        };
        client.send(&answer.unwrap_or_else(|error| Response::Refused(error.to_string())))?;
    }
}

fn output(text: Result<String, impl Into<Box<dyn std::error::Error>>>) -> Answer {
    text.map(Response::Output).map_err(Into::into)
}

fn device_config(store: &Store) -> Answer {
    Ok(Response::Bytes(store.running().ok_or_else(store::Error::no_program)?.config.clone()))
}

fn load(store: &Store, config: Vec<u8>, p4info: Option<Vec<u8>>, at_once: bool) -> Answer {
    let loaded = files::with_p4info(Loaded::compile(config).map_err(files::refusal)?, p4info)?;
    Ok(Response::Output(if at_once {
        dropped_lines(&store.load(loaded, Keep::Everything)?) + RUNNING
    } else {
        store.save(loaded, Keep::Replication)?;
        "The new program is waiting; fill its tables, and then run it with swap_configs\n".into()
    }))
}
