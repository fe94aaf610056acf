//! The package, the units and the monitoring files.
