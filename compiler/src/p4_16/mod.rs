//! The P4_16 front end.
