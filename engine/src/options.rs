//! What is fixed for the life of a switch.

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Backend {
    #[default]
    Jit,
    Interpreter,
}

#[derive(Clone, Debug)]
pub struct Options {
    pub backend: Backend,
    pub workers: usize,
    /// The `egress_spec` that drops a v1model packet.
    pub drop_port: u32,
    /// As in BMv2, a v1model packet whose `priority` is this or more is dropped, unless its port has a rate.
    pub priority_queues: u32,
    /// For the programs' random numbers.
    pub seed: u64,
}

impl Default for Options {
    fn default() -> Self {
        Self { backend: Backend::Jit, workers: 1, drop_port: 511, priority_queues: 1, seed: 0 }
    }
}
