//! A port's settings and state.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

const MAX_PORT_NUMBER: u32 = 65_535;
/// On one port.
pub const MAX_PASS_RULES: usize = 1024;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PortConfig {
    pub number: u32,
    pub interface: String,
    #[serde(default)]
    pub mode: Mode,
    /// Whether to finish checksums that the sender left to hardware. By default, on veth ports only.
    #[serde(default)]
    pub finish_checksums: Option<bool>,
    /// The frames that go to the host's stack instead of the pipeline.
    #[serde(default)]
    pub pass: Vec<PassRule>,
}

impl PortConfig {
    pub fn new(number: u32, interface: impl Into<String>) -> Self {
        Self { number, interface: interface.into(), mode: Mode::Auto, finish_checksums: None, pass: Vec::new() }
    }

    /// Whether they want the same number or the same interface, so that a switch can have only one of them.
    pub fn overlaps(&self, other: &Self) -> bool {
        self.number == other.number || self.interface == other.interface
    }

    /// Whether one becomes the other without being attached anew.
    pub fn is_same_but_for_pass_rules(&self, other: &Self) -> bool {
        Self { pass: other.pass.clone(), ..self.clone() } == *other
    }

    /// Checks what can be checked without the host or the other ports.
    pub fn check(&self) -> Result<(), String> {
        let Self { number, interface, .. } = self;
        let is_forbidden = |c: char| c.is_whitespace() || c.is_control() || "/:%".contains(c);
        if *number > MAX_PORT_NUMBER {
            Err(format!("port {number} is out of range: ports are numbered from 0 to {MAX_PORT_NUMBER}"))
        } else if !(1..=15).contains(&interface.len()) || interface.contains(is_forbidden) {
            Err(format!("{interface:?} is not an interface name: it has 1 to 15 bytes, and no space, `/`, `:` or `%`"))
        } else if self.pass.len() > MAX_PASS_RULES {
            Err(format!("port {number} has {} pass rules, and the limit is {MAX_PASS_RULES}", self.pass.len()))
        } else if self.mode == Mode::Tap && !self.pass.is_empty() {
            Err(format!("port {number} is a TAP port, which leads to the host already: remove its pass rules"))
        } else {
            Ok(())
        }
    }
}

/// `PORT@IFACE`, or `PORT@tap:NAME` for a TAP port.
impl FromStr for PortConfig {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parts = text.split_once('@').and_then(|(number, interface)| Some((number.parse().ok()?, interface)));
        let (number, interface) = parts.ok_or_else(|| format!("{text:?} is not PORT@INTERFACE, such as 1@eth0"))?;
        let port = match interface.strip_prefix("tap:") {
            Some(name) => Self { mode: Mode::Tap, ..Self::new(number, name) },
            None => Self::new(number, interface),
        };
        port.check().map(|()| port)
    }
}

/// How a port's frames reach the workers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    /// The first of the next three that the driver supports.
    #[default]
    Auto,
    ZeroCopy,
    /// XDP runs in the driver, and the kernel copies each frame.
    Copy,
    /// XDP runs after the driver, which therefore needs no support for it.
    Generic,
    /// A TAP device, created if it is missing.
    Tap,
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self {
            Self::Auto => "auto",
            Self::ZeroCopy => "zero-copy",
            Self::Copy => "copy",
            Self::Generic => "generic",
            Self::Tap => "tap",
        })
    }
}

/// Frames for the host: an EtherType (`0x88cc`), or a destination MAC address, IP address or IP prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum PassRule {
    EtherType(u16),
    Mac([u8; 6]),
    /// An address, and a length that fits it.
    Prefix(IpAddr, u8),
}

impl FromStr for PassRule {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let hex = |digits: &str, most| {
            let is_hex = digits.len() <= most && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
            u16::from_str_radix(digits, 16).ok().filter(|_| is_hex)
        };
        let ether_type = || hex(text.strip_prefix("0x")?, 4).map(Self::EtherType);
        let mac = || {
            let bytes: Option<Vec<u8>> = text.split(':').map(|byte| hex(byte, 2).map(|byte| byte as u8)).collect();
            bytes?.try_into().ok().map(Self::Mac)
        };
        let prefix = || {
            let (address, length) = text.split_once('/').map_or((text, None), |(a, length)| (a, Some(length)));
            let address: IpAddr = address.parse().ok()?;
            let bits = if address.is_ipv4() { 32 } else { 128 };
            let length = length.map_or(Some(bits), |length| length.parse().ok())?;
            (length <= bits).then_some(Self::Prefix(address, length))
        };
        ether_type().or_else(mac).or_else(prefix).ok_or_else(|| {
            format!(
                "{text:?} is not a pass rule: write an EtherType (0x88cc), a MAC address (01:80:c2:00:00:02), \
                 or an IP address or prefix (192.0.2.0/24)"
            )
        })
    }
}

impl fmt::Display for PassRule {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::EtherType(ether_type) => write!(f, "{ether_type:#06x}"),
            Self::Mac(bytes) => f.write_str(&bytes.map(|byte| format!("{byte:02x}")).join(":")),
            Self::Prefix(address, length) => write!(f, "{address}/{length}"),
        }
    }
}

impl TryFrom<String> for PassRule {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<PassRule> for String {
    fn from(rule: PassRule) -> Self {
        rule.to_string()
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PortStatus {
    pub config: PortConfig,
    /// Whether frames can pass.
    pub up: bool,
    /// The mode in use, never `Auto`; or why the port is not attached to its interface.
    pub attachment: Result<Mode, String>,
    pub mtu: u32,
    /// The index of the worker that serves each RX queue.
    pub queue_workers: Vec<usize>,
    /// The times that `up` has changed.
    pub link_changes: u64,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pass_rules_read_back_as_they_are_written() {
        for text in ["0x0806", "01:80:c2:00:00:0e", "192.0.2.0/24", "2001:db8::1/128", "0.0.0.0/0"] {
            assert_eq!(text.parse::<PassRule>().unwrap().to_string(), text);
        }
        assert_eq!("192.0.2.1".parse::<PassRule>().unwrap().to_string(), "192.0.2.1/32");
        for text in ["", "arp", "2054", "0x", "0x+806", "0x10000", "1:2:3:4:5", "1:2:3:4:5:100", "10.0.0.0/33", "::/"] {
            assert!(text.parse::<PassRule>().unwrap_err().contains("is not a pass rule"), "{text}");
        }
    }

    #[test]
    fn a_port_is_a_number_and_an_interface() {
        assert_eq!("1@eth0".parse(), Ok(PortConfig::new(1, "eth0")));
        assert_eq!("9@tap:host".parse::<PortConfig>().unwrap().mode, Mode::Tap);
        for text in ["eth0", "x@eth0", "1@", "65536@eth0", "1@a b", "1@tap:t%d", "1@sixteen-letters-"] {
            assert!(text.parse::<PortConfig>().is_err(), "{text}");
        }
    }
}
