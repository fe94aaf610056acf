//! What the front ends share in lowering to IR.
