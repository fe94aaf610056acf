//! Why the store refused something.

use millrace_ir::control;

/// Each kind is the P4Runtime status code of the same name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorKind {
    InvalidArgument,
    NotFound,
    AlreadyExists,
    OutOfRange,
    PermissionDenied,
    FailedPrecondition,
    ResourceExhausted,
    /// Another update of an all-or-nothing batch failed.
    Aborted,
    Unimplemented,
    /// The dataplane is down.
    Unavailable,
    Internal,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    pub kind: ErrorKind,
    pub message: String,
}

pub type Result<T = ()> = std::result::Result<T, Error>;

impl Error {
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }

    pub fn no_program() -> Self {
        Self::new(ErrorKind::FailedPrecondition, "no program is loaded; give one with `load_program FILE` or P4Runtime")
    }
}

impl From<control::Error> for Error {
    fn from(error: control::Error) -> Self {
        match error {
            control::Error::NoProgram => Self::no_program(),
            control::Error::Invalid(message) => Self::new(ErrorKind::InvalidArgument, message),
            control::Error::Exhausted(message) => Self::new(ErrorKind::ResourceExhausted, message),
        }
    }
}

/// An [`Error`] of a kind, with a formatted message.
macro_rules! error {
    ($kind:ident, $($message:tt)+) => {
        $crate::store::Error::new($crate::store::ErrorKind::$kind, format!($($message)+))
    };
}

/// Returns an [`Error`] unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($error:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::store::error!($($error)+).into());
        }
    };
}

pub(crate) use {ensure, error};
