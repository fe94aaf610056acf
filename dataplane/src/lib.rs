//! Ports, AF_XDP, workers and the control thread.
