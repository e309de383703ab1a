//! What is shipped beside the binary.

mod providers;
mod recipes;
