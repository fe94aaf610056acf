//! The configuration file, which `run`, `dataplane` and `agent` all read. `docs/configuration.md` describes each key.

use std::collections::BTreeSet;
use std::io::Read;
use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use millrace_ir::limits::MAX_PRIORITIES;
use serde::{Deserialize, Deserializer, Serialize};
use toml::de::{DeTable, DeValue};

use crate::PortConfig;

pub const DEFAULT_SOCKET: &str = "/run/millrace/ctl.sock";
const MAX_CONFIG_BYTES: u64 = 1 << 20;
/// Linux allows 107, and other sockets are named after this one, with up to ten bytes added.
const MAX_SOCKET_BYTES: usize = 97;
const MAX_PORTS: usize = 512;
pub const MAX_WORKERS: usize = 64;
const FRAMES: RangeInclusive<u32> = 1024..=1 << 20;
const RING_SIZES: RangeInclusive<u32> = 64..=1 << 15;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub program: Option<PathBuf>,
    pub std: Option<Standard>,
    pub include_dirs: Vec<PathBuf>,
    /// Each is `NAME` or `NAME=VALUE`.
    pub defines: Vec<String>,
    /// Whether a P4_14 program without exception handlers drops on a parser error.
    pub parser_error_drop: bool,
    pub p4info: Option<PathBuf>,
    pub commands: Option<PathBuf>,
    /// Where the agent serves `ctl`.
    pub socket: PathBuf,
    /// The group of both control sockets, if not that of their process.
    pub socket_group: Option<String>,
    pub state_dir: Option<PathBuf>,
    pub device_id: u64,
    pub cpu_port: Option<u32>,
    pub drop_port: u32,
    pub priority_queues: u32,
    pub dataplane: Dataplane,
    pub grpc: Grpc,
    pub metrics: Metrics,
    pub log: Log,
    pub ports: Vec<PortConfig>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Standard {
    #[serde(rename = "p4-14")]
    P4_14,
    #[serde(rename = "p4-16")]
    P4_16,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Dataplane {
    /// See [`Config::dataplane_socket`].
    pub socket: Option<PathBuf>,
    /// One worker is pinned to each. Empty is one worker, on a core of the dataplane's choice.
    pub cores: Vec<usize>,
    pub polling: Polling,
    /// For each worker. By default, a number that depends on how many there are.
    pub frames: Option<u32>,
    pub ring_size: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Polling {
    /// Workers sleep when they have had nothing to do for a moment.
    #[default]
    Adaptive,
    /// Workers never sleep, and drive the NIC's queues themselves.
    Busy,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Grpc {
    #[serde(deserialize_with = "read_address")]
    pub address: SocketAddr,
    /// PEM files. With these two, the server speaks TLS.
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
    /// With this, clients must show a certificate that it signed.
    pub client_ca: Option<PathBuf>,
    /// Permits an address beyond loopback without `client_ca`.
    pub allow_unauthenticated: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Metrics {
    #[serde(deserialize_with = "read_address")]
    pub address: SocketAddr,
    /// The most cells of the program's own counters that a scrape shows.
    pub max_counter_series: usize,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Log {
    pub level: LogLevel,
    pub format: LogFormat,
    /// Appended to, in place of standard error.
    pub file: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum LogLevel {
    Off,
    Error,
    Warn,
    #[default]
    Info,
    Debug,
    Trace,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            program: None,
            std: None,
            include_dirs: Vec::new(),
            defines: Vec::new(),
            parser_error_drop: false,
            p4info: None,
            commands: None,
            socket: DEFAULT_SOCKET.into(),
            socket_group: None,
            state_dir: None,
            device_id: 0,
            cpu_port: None,
            drop_port: 511,
            priority_queues: 1,
            dataplane: Dataplane::default(),
            grpc: Grpc::default(),
            metrics: Metrics::default(),
            log: Log::default(),
            ports: Vec::new(),
        }
    }
}

impl Default for Dataplane {
    fn default() -> Self {
        Self { socket: None, cores: Vec::new(), polling: Polling::Adaptive, frames: None, ring_size: 2048 }
    }
}

impl Default for Grpc {
    fn default() -> Self {
        let address = (Ipv4Addr::LOCALHOST, 9559).into();
        Self { address, certificate: None, key: None, client_ca: None, allow_unauthenticated: false }
    }
}

impl Default for Metrics {
    fn default() -> Self {
        Self { address: (Ipv4Addr::LOCALHOST, 9560).into(), max_counter_series: 10_000 }
    }
}

/// What is wrong and where, in words for the user.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(String);

/// `HOST:PORT`, where the host is an address or a name. A name stands for its IPv4 address, if it has one.
pub fn address(text: &str) -> Result<SocketAddr, ConfigError> {
    let found = text.to_socket_addrs().ok().and_then(|addresses| addresses.min_by_key(SocketAddr::is_ipv6));
    found.ok_or_else(|| ConfigError("expected HOST:PORT with a host that can be found, such as 127.0.0.1:9559".into()))
}

fn read_address<'de, D: Deserializer<'de>>(value: D) -> Result<SocketAddr, D::Error> {
    address(&String::deserialize(value)?).map_err(serde::de::Error::custom)
}

/// Where the dataplane serves the agent whose socket this is, unless the configuration says otherwise.
pub fn dataplane_socket_beside(socket: &Path) -> PathBuf {
    socket.with_added_extension("dataplane")
}

impl Config {
    /// Reads and checks a file. Relative paths in it start from its directory.
    pub fn load(path: &Path) -> Result<Self, ConfigError> {
        Self::load_with(path, |_| {})
    }

    /// Leaves the agent's addresses at their defaults: forwarding must not depend on a name server.
    pub fn load_for_dataplane(path: &Path) -> Result<Self, ConfigError> {
        Self::load_with(path, |file| {
            for listener in ["grpc", "metrics"] {
                if let Some(DeValue::Table(keys)) = file.get_mut(listener).map(toml::Spanned::get_mut) {
                    keys.remove("address");
                }
            }
        })
    }

    fn load_with(path: &Path, edit: impl FnOnce(&mut DeTable)) -> Result<Self, ConfigError> {
        let in_file = |problem: &dyn std::fmt::Display| ConfigError(format!("{}: {problem}", path.display()));
        let mut bytes = Vec::new();
        let read = std::fs::File::open(path).and_then(|file| file.take(MAX_CONFIG_BYTES + 1).read_to_end(&mut bytes));
        if read.map_err(|error| in_file(&error))? as u64 > MAX_CONFIG_BYTES {
            return Err(in_file(&format!("a configuration file has at most {MAX_CONFIG_BYTES} bytes")));
        }
        let text = str::from_utf8(&bytes).ok().filter(|text| !text.contains('\0'));
        let text = text.ok_or_else(|| in_file(&"a TOML file must be saved as UTF-8"))?;
        let parsed = DeTable::parse(text).and_then(|mut file| {
            edit(file.get_mut());
            Self::deserialize(toml::Deserializer::from(file))
        });
        let mut config = parsed.map_err(|mut error| {
            error.set_input(Some(text));
            in_file(&error.to_string().trim_end())
        })?;
        config.resolve_paths(path.parent().unwrap_or(path));
        config.check().map_err(|error| in_file(&error))?;
        Ok(config)
    }

    /// The text of a file that [`Config::load`] reads back.
    pub fn to_toml(&self) -> Result<String, ConfigError> {
        toml::to_string(self).map_err(|error| ConfigError(format!("cannot write the configuration: {error}")))
    }

    /// The keys and tables at the top of the file that have other values in `other`.
    pub fn keys_that_differ_from(&self, other: &Self) -> Vec<String> {
        let [ours, theirs] = [self, other].map(|config| toml::Table::try_from(config).unwrap_or_default());
        let keys: BTreeSet<_> = ours.keys().chain(theirs.keys()).collect();
        keys.into_iter().filter(|&key| ours.get(key) != theirs.get(key)).cloned().collect()
    }

    /// Makes every relative path start from `directory`.
    pub fn resolve_paths(&mut self, directory: &Path) {
        let Self { program, p4info, commands, state_dir, dataplane, grpc, log, .. } = self;
        let tls = [&mut grpc.certificate, &mut grpc.key, &mut grpc.client_ca];
        let optional = [program, p4info, commands, state_dir, &mut dataplane.socket, &mut log.file].into_iter();
        for path in optional.chain(tls).flatten().chain(&mut self.include_dirs).chain([&mut self.socket]) {
            *path = directory.join(&path);
        }
    }

    /// Where the dataplane serves the agent: by default, beside the agent's own socket.
    pub fn dataplane_socket(&self) -> PathBuf {
        self.dataplane.socket.clone().unwrap_or_else(|| dataplane_socket_beside(&self.socket))
    }

    /// Where the dataplane notes what a successor must put back if it is killed.
    pub fn offloads_file(&self) -> PathBuf {
        self.dataplane_socket().with_added_extension("offloads")
    }

    /// Checks the values against their limits and each other.
    pub fn check(&self) -> Result<(), ConfigError> {
        let Dataplane { cores, frames, ring_size, .. } = &self.dataplane;
        let within = |key: &str, value: u32, range: RangeInclusive<u32>| {
            let problem = || format!("`{key}` is {value}, and must be from {} to {}", range.start(), range.end());
            require(range.contains(&value), problem)
        };
        within("priority_queues", self.priority_queues, 1..=MAX_PRIORITIES)?;
        within("dataplane.frames", frames.unwrap_or(*FRAMES.start()), FRAMES)?;
        within("dataplane.ring_size", *ring_size, RING_SIZES)?;
        require(ring_size.is_power_of_two(), || format!("`dataplane.ring_size` is {ring_size}, not a power of two"))?;
        require(cores.len() <= MAX_WORKERS, || format!("at most {MAX_WORKERS} cores can have a worker"))?;
        for (index, core) in cores.iter().enumerate() {
            require(!cores[..index].contains(core), || format!("core {core} is listed twice"))?;
        }
        require(self.cpu_port != Some(self.drop_port), || "the CPU port and the drop port must differ".into())?;
        self.check_sockets()?;
        let Grpc { certificate, key, client_ca, .. } = &self.grpc;
        require(certificate.is_some() == key.is_some(), || "`grpc.certificate` and `grpc.key` go together".into())?;
        require(client_ca.is_none() || key.is_some(), || "`grpc.client_ca` needs a certificate and a key".into())?;
        (0..self.ports.len()).try_for_each(|index| self.check_port(&self.ports[index], &self.ports[..index]))
    }

    fn check_sockets(&self) -> Result<(), ConfigError> {
        require(self.socket.as_os_str().len() <= MAX_SOCKET_BYTES, || {
            format!("the socket {} has too long a path: the limit is {MAX_SOCKET_BYTES} bytes", self.socket.display())
        })?;
        require(self.dataplane_socket() != self.socket, || "`socket` and `dataplane.socket` must differ".into())
    }

    /// Checks that `port` can join the `others`.
    pub fn check_port<'a>(
        &self,
        port: &PortConfig,
        others: impl IntoIterator<Item = &'a PortConfig>,
    ) -> Result<(), ConfigError> {
        port.check().map_err(ConfigError)?;
        let PortConfig { number, interface, .. } = port;
        require(Some(*number) != self.cpu_port, || format!("port {number} is the CPU port: choose another number"))?;
        require(*number != self.drop_port, || format!("port {number} is the drop port: choose another number"))?;
        for (count, other) in others.into_iter().enumerate() {
            require(count + 1 < MAX_PORTS, || format!("a switch has at most {MAX_PORTS} ports"))?;
            require(other.number != *number, || format!("port {number} is already {}", other.interface))?;
            require(other.interface != *interface, || format!("{interface} is already port {}", other.number))?;
        }
        Ok(())
    }
}

fn require(holds: bool, problem: impl FnOnce() -> String) -> Result<(), ConfigError> {
    if holds { Ok(()) } else { Err(ConfigError(problem())) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn load(text: impl AsRef<[u8]>) -> Result<Config, String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        Config::load(file.path()).map_err(|error| error.to_string())
    }

    #[test]
    fn what_is_written_reads_back() {
        assert_eq!(load("").unwrap(), Config::default());
        let text =
            "\u{feff}program = 'a.p4'\r\nstd = 'p4-14'\r\n[[ports]]\nnumber = 1\ninterface = 'p1'\npass = ['0x0806']";
        let config = load(text).unwrap();
        assert_eq!(config.program, Some(std::env::temp_dir().join("a.p4")));
        assert_eq!(config.dataplane_socket(), Path::new("/run/millrace/ctl.sock.dataplane"));
        assert_eq!(load(config.to_toml().unwrap()).unwrap(), config);
    }

    #[test]
    fn an_address_may_be_a_name_which_the_dataplane_does_not_look_up() {
        let config = load("grpc.address = 'localhost:9600'\nmetrics.address = '[::1]:9601'").unwrap();
        assert_eq!(
            [config.grpc.address, config.metrics.address].map(|it| it.to_string()),
            ["127.0.0.1:9600", "[::1]:9601"]
        );

        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "[metrics]\naddress = 'no port'").unwrap();
        let error = Config::load(file.path()).unwrap_err().to_string();
        assert!(error.contains("line 2") && error.contains("HOST:PORT"), "{error}");
        assert_eq!(Config::load_for_dataplane(file.path()).unwrap(), Config::default());
    }

    #[test]
    fn a_mistake_is_named() {
        let cases = [
            ("\nporgram = 'a'", "line 2"),
            ("[dataplane]\npoling = 'busy'", "unknown field `poling`"),
            ("[dataplane]\npolling = 'fast'", "`adaptive` or `busy`"),
            ("dataplane.ring_size = 1000", "power of two"),
            ("dataplane.frames = 3", "from 1024"),
            ("dataplane.cores = [1, 2, 1]", "core 1 is listed twice"),
            ("grpc.key = 'k'", "go together"),
            ("socket = 's'\ndataplane.socket = 's'", "must differ"),
            (&format!("socket = '/{}'", "s".repeat(97)), "the limit is 97 bytes"),
            ("ports = [{ number = 1, interface = 'a', speed = 1 }]", "unknown field `speed`"),
            ("ports = [{ number = 1, interface = 'a', pass = ['arp'] }]", "not a pass rule"),
            ("ports = [{ number = 511, interface = 'a' }]", "drop port"),
            ("ports = [{ number = 1, interface = 'a' }, { number = 1, interface = 'b' }]", "port 1 is already a"),
            ("ports = [{ number = 1, interface = 'a' }, { number = 2, interface = 'a' }]", "a is already port 1"),
            ("s\0t\0d\0", "UTF-8"),
        ];
        for (text, expected) in cases {
            let error = load(text).unwrap_err();
            assert!(error.contains(expected), "{text}: {error}");
        }
        assert!(load("#".repeat(2 << 20)).unwrap_err().contains("at most"));
    }
}
