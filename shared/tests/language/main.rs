//! The annotation language: fixture text goes in, a printed tree and its diagnostics come out.

mod cases;
mod conditional;
mod contexts;
mod effects;
mod files;
mod hooks;
mod limits;
mod lint;
mod order;
mod paths;
mod properties;
mod reading;
mod scripts;
mod suites;
mod support;
mod tags;
mod warnings;
