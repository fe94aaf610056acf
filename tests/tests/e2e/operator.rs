//! The operator's commands and metrics.
