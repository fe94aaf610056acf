//! Compiles a flow to machine code.

use millrace_ir::Program;
use millrace_ir::control::Error;

use crate::Packet;
use crate::flow::Flow;
use crate::instance::State;
use crate::run::{Context, Shared};

#[expect(dead_code)]
pub(crate) struct Target<'a> {
    pub program: &'a Program,
    pub flow: &'a Flow,
    pub state: &'a State,
    pub shared: &'a Shared,
    pub generation: u64,
    pub workers: usize,
}

pub(crate) struct Code;

pub(crate) fn compile(_: &Target) -> Result<Code, Error> {
    Ok(Code)
}

impl Code {
    pub fn needs_clock(&self) -> bool {
        true
    }

    pub fn scout(&self, _: &mut Context, _: &mut [Packet]) {}

    pub fn run(&self, context: &mut Context, packets: &mut [Packet]) -> usize {
        crate::interpreter::run(context, &mut packets[0]);
        1
    }
}
