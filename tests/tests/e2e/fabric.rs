//! Several switches as one network.
