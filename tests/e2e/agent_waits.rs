//! Every wait of an agent has an end.
