//! End-to-end tests and their network namespaces.
