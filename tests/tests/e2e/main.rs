//! End-to-end tests: the real binary, real AF_XDP sockets, and hosts in network namespaces. They need root.

mod dataplane;
mod deployment;
mod fabric;
mod operator;
mod p4runtime;
mod python;
mod services;
