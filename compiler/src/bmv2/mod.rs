//! BMv2 JSON to IR.
