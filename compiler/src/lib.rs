//! BMv2 JSON, P4_16 and P4_14 to IR.
