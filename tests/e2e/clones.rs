//! A database for each session.
