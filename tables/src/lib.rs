//! Lookup tables with one writer and readers that never wait.
