//! Arguments as utPLSQL-cli's parser takes them.
