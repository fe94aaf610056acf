//! The parse graph and the table dependency graph.
