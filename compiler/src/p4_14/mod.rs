//! The P4_14 front end.
