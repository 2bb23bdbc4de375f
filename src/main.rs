//! The `despread` command.

fn main() {}
