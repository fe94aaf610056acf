//! Entity store, P4Runtime, runtime commands, persistence and metrics.
