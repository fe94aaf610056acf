//! The port numbers in replicas and watches, which have no P4 type to say how they are translated.

use bytes::Bytes;
use millrace_ir::{Architecture, Bits, PSA_PORT_CPU, PSA_PORT_RECIRCULATE, Program};
use millrace_proto::v1::SdnPort;

use crate::p4runtime::bytestring;
use crate::p4runtime::fault::{Fault, invalid};
use crate::store::highest_port;

pub struct Ports {
    highest: u32,
    has_cpu: bool,
    recirculates: bool,
}

impl Ports {
    pub fn new(program: &Program, cpu_port: Option<u32>) -> Self {
        let is_psa = matches!(program.architecture, Architecture::Psa(_));
        let highest = highest_port(program).min(SdnPort::Max as u32);
        Self { highest, has_cpu: is_psa || cpu_port.is_some(), recirculates: is_psa }
    }

    /// The reserved numbers stay as they are: the store knows what they stand for.
    pub fn check(&self, port: u32) -> Result<u32, Fault> {
        match port {
            PSA_PORT_CPU if !self.has_cpu => Err(invalid("this switch has no CPU port: start it with --cpu-port")),
            PSA_PORT_RECIRCULATE if !self.recirculates => Err(invalid("only PSA programs have a recirculation port")),
            PSA_PORT_CPU | PSA_PORT_RECIRCULATE => Ok(port),
            _ if port <= self.highest => Ok(port),
            _ => Err(invalid(format!("there is no port {port}: the highest is {}", self.highest))),
        }
    }

    pub fn decode(&self, bytes: &[u8]) -> Result<u32, Fault> {
        let port = bytestring::unsigned(bytes, u32::BITS);
        self.check(port.ok_or_else(|| invalid("a port must be a big-endian number of 1 to 32 bits"))?.limb(0) as u32)
    }

    pub fn encode(port: u32) -> Bytes {
        bytestring::from_unsigned(&Bits::new(u32::BITS, port.into()))
    }
}
