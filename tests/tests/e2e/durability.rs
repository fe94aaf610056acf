//! State that survives crashes and restarts.
