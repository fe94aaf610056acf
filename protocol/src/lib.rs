//! Messages between the agent and the dataplane, and the configuration they share.
