//! The agent's end of the control socket: a thread for each client.

use std::error::Error;
use std::io;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use super::{MAX_CLIENTS, Request, Response, greet, receive, send};
use crate::commands::{Script, complete};
use crate::store::{self, Keep, Loaded};
use crate::{Agent, files, live};

/// How long a client may take to greet, and how long a failed `accept` is left alone.
const PATIENCE: Duration = Duration::from_secs(10);
const PAUSE: Duration = Duration::from_millis(100);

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

fn converse(stream: UnixStream, agent: &Agent) -> io::Result<()> {
    stream.set_read_timeout(Some(PATIENCE))?;
    greet(&stream)?;
    stream.set_read_timeout(None)?;
    loop {
        match receive(&stream)? {
            Request::Live(request) => {
                send(&stream, &Response::Output(String::new()))?;
                live::serve(request, agent, stream);
                return Ok(());
            }
            request => {
                let response = answer(request, agent).unwrap_or_else(|error| Response::Refused(error.to_string()));
                send(&stream, &response)?;
            }
        }
    }
}

fn answer(request: Request, agent: &Agent) -> Result<Response, Box<dyn Error>> {
    let store = &agent.store;
    Ok(Response::Output(match request {
        Request::Script { name, text, first_line } => {
            files::run_commands(store, Script { first_line, config: Some(&agent.config), ..Script::new(&name, &text) })?
        }
        Request::Complete(line) => {
            return Ok(Response::Completion(complete(store.current().as_deref().map(Loaded::schema), &line)));
        }
        Request::DeviceConfig => {
            return Ok(Response::Bytes(store.running().ok_or_else(store::Error::no_program)?.config.clone()));
        }
        Request::Load { config, p4info, at_once } => {
            let loaded = files::with_p4info(Loaded::compile(config).map_err(files::refusal)?, p4info)?;
            if at_once {
                let dropped = store.load(loaded, Keep::Everything)?.into_iter();
                let dropped = dropped.map(|(name, count)| format!("Dropped what no longer fits {name}: {count}\n"));
                dropped.collect::<String>() + "The new program is running\n"
            } else {
                store.save(loaded, Keep::Replication)?;
                "The new program is waiting; fill its tables, and then run it with swap_configs\n".into()
            }
        }
        Request::Commit => store.commit().map(|()| "The new program is running\n".into())?,
        Request::Reload => format!("{}\n", agent.reload()?),
        Request::Live(_) => String::new(),
    }))
}
