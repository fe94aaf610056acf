//! Faults of single updates and reads, and the gRPC status that reports them.

use millrace_proto::{rpc, v1};
use prost::{Message, Name};
use tonic::{Code, Status};

pub use crate::store::Error as Fault;
use crate::store::ErrorKind;

pub fn invalid(message: impl Into<String>) -> Fault {
    Fault::new(ErrorKind::InvalidArgument, message)
}

pub fn out_of_range(message: impl Into<String>) -> Fault {
    Fault::new(ErrorKind::OutOfRange, message)
}

pub fn denied(message: impl Into<String>) -> Fault {
    Fault::new(ErrorKind::PermissionDenied, message)
}

pub fn exhausted(message: impl Into<String>) -> Fault {
    Fault::new(ErrorKind::ResourceExhausted, message)
}

pub fn unimplemented(message: impl Into<String>) -> Fault {
    Fault::new(ErrorKind::Unimplemented, message)
}

/// A count, size or time, which the protocol carries in a signed field.
pub fn natural<T: TryFrom<i64>>(what: &str, value: impl Into<i64>) -> Result<T, Fault> {
    let value = value.into();
    T::try_from(value).map_err(|_| invalid(format!("{what} cannot be {value}")))
}

pub fn code(fault: &Fault) -> Code {
    match fault.kind {
        ErrorKind::InvalidArgument => Code::InvalidArgument,
        ErrorKind::NotFound => Code::NotFound,
        ErrorKind::AlreadyExists => Code::AlreadyExists,
        ErrorKind::OutOfRange => Code::OutOfRange,
        ErrorKind::PermissionDenied => Code::PermissionDenied,
        ErrorKind::FailedPrecondition => Code::FailedPrecondition,
        ErrorKind::ResourceExhausted => Code::ResourceExhausted,
        ErrorKind::Aborted => Code::Aborted,
        ErrorKind::Unimplemented => Code::Unimplemented,
        ErrorKind::Unavailable => Code::Unavailable,
        ErrorKind::Internal => Code::Internal,
    }
}

/// The status travels in a header, of which clients take only a few kilobytes.
pub fn status(fault: Fault) -> Status {
    const MAX_MESSAGE_BYTES: usize = 2048;
    Status::new(code(&fault), &fault.message[..fault.message.floor_char_boundary(MAX_MESSAGE_BYTES)])
}

/// The first fault that is not merely the result of another, and its position.
pub fn first_cause(results: &[Result<(), Fault>]) -> Option<(usize, &Fault)> {
    let faults = results.iter().enumerate().filter_map(|(position, result)| Some((position, result.as_ref().err()?)));
    faults.min_by_key(|(_, fault)| fault.kind == ErrorKind::Aborted)
}

/// The outcome of a batch: if any `item` failed, `UNKNOWN` with a `p4.v1.Error` for each of them all.
pub fn batch_status(item: &str, results: Vec<Result<(), Fault>>) -> Result<(), Status> {
    let Some((position, cause)) = first_cause(&results) else { return Ok(()) };
    let message = format!("{item} {} of {} failed: {cause}", position + 1, results.len());
    let details = results.into_iter().map(|result| {
        let error = result.err().map(|fault| v1::Error {
            canonical_code: code(&fault).into(),
            // A rolled-back batch would otherwise repeat one sentence for every update.
            message: if fault.kind == ErrorKind::Aborted { "rolled back".into() } else { fault.message },
            ..Default::default()
        });
        prost_types::Any { type_url: v1::Error::type_url(), value: error.unwrap_or_default().encode_to_vec() }
    });
    let rich = rpc::Status { code: Code::Unknown.into(), message, details: details.collect() };
    Err(Status::with_details(Code::Unknown, &rich.message, rich.encode_to_vec().into()))
}
