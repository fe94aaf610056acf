//! P4Info from the schema of a program.
