//! The program as the switch runs it, and what the control plane may touch.
