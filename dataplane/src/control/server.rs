//! Serving the control socket, with a thread for each connection, so that a long request delays no other.

use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::Arc;
use std::time::Duration;

use millrace_protocol::{Connection, Request, Response};

use super::{Control, lock, statistics, tap};

const MAX_CONNECTIONS: usize = 64;

pub fn listen(control: &Arc<Control>, listener: &UnixListener) {
    let seats = Arc::new(());
    for stream in listener.incoming() {
        let served = stream.map_err(|error| error.to_string()).and_then(|stream| {
            if Arc::strong_count(&seats) > MAX_CONNECTIONS {
                return Err(format!("there are {MAX_CONNECTIONS} already"));
            }
            let seat = Arc::clone(&seats);
            let serve = move |control: &Arc<Control>| {
                if let Err(error) = serve(control, stream)
                    && error.is_misunderstanding()
                {
                    tracing::error!("{error}");
                }
                drop(seat);
            };
            control.spawn("control", serve).map_err(|error| error.to_string())
        });
        if let Err(reason) = served {
            tracing::warn!("refused a connection to the control socket: {reason}");
            std::thread::sleep(Duration::from_millis(100));
        }
    }
}

fn serve(control: &Control, stream: UnixStream) -> Result<(), millrace_protocol::Error> {
    let mut connection = Connection::new(stream)?;
    let done =
        |result: Result<(), crate::Error>| result.map_or_else(|error| Response::Refused(error.0), |()| Response::Done);
    loop {
        let response = match connection.receive()? {
            Request::Engine(command) => Response::Engine(control.execute(command)),
            Request::AddPort { port, wait } => done(control.change_ports(|ports| ports.add(port, wait))),
            Request::RemovePort(port) => done(control.change_ports(|ports| ports.remove(port))),
            Request::SetPassRules { port, rules } => done(control.change_ports(|ports| ports.set_rules(port, rules))),
            Request::Ports => Response::Ports(lock(&control.ports).status()),
            Request::PacketOut(bytes) => done(control.packet_out(&bytes)),
            Request::Statistics => Response::Statistics(Box::new(statistics::gather(control))),
            Request::Subscribe => return control.events.subscribe(connection),
            Request::Tap(wanted) => return tap::serve(control, connection, wanted),
        };
        connection.send(&response)?;
    }
}
