//! The specification's requirements, tried over gRPC against a server whose dataplane is an engine in this process.
//!
//! Entities are written in protobuf's text format, in which `$name` stands for the id of the object with that alias.

mod arbitration;
mod batches;
mod controller;
mod externs;
mod operator;
mod pipeline;
mod profiles;
mod rig;
mod source;
mod streams;
mod strings;
mod tables;

use millrace_proto::v1::update::Type::{Delete, Insert, Modify};
use tonic::Code::{
    self, Aborted, AlreadyExists, FailedPrecondition, InvalidArgument, NotFound, OutOfRange, PermissionDenied,
    ResourceExhausted, Unimplemented,
};

use self::controller::Controller;
use self::rig::{CPU_PORT, Rig, code, config};

const OK: Code = Code::Ok;
const NOTHING: [&str; 0] = [];

/// A canonical byte string.
fn bytes(value: u64) -> String {
    let bytes = value.to_be_bytes().into_iter().skip((value.leading_zeros() / 8).min(7) as usize);
    format!("'{}'", bytes.map(|byte| format!("\\x{byte:02x}")).collect::<String>())
}

fn entry(table: &str, fields: &str) -> String {
    format!("table_entry {{ table_id: ${table} {fields} }}")
}

fn exact(field: u32, value: u64) -> String {
    format!("match {{ field_id: {field} exact {{ value: {} }} }}", bytes(value))
}

/// The body of an `Action`.
fn call(action: &str, arguments: &[u64]) -> String {
    let param = |(id, &value)| format!("params {{ param_id: {id} value: {} }}", bytes(value));
    format!("action_id: ${action} {}", (1..).zip(arguments).map(param).collect::<String>())
}

fn action(name: &str, arguments: &[u64]) -> String {
    format!("action {{ action {{ {} }} }}", call(name, arguments))
}

fn bridge(address: u64, port: u64) -> String {
    entry("bridge", &(exact(1, address) + &action("forward", &[port])))
}

fn acl(priority: i32, fields: &str) -> String {
    entry("acl", &format!("priority: {priority} {fields}"))
}

fn frame(destination: u8, source: u8) -> Vec<u8> {
    [&[0, 0, 0, 0, 0, destination, 0, 0, 0, 0, 0, source, 0x88, 0xb5][..], &[0; 46]].concat()
}
