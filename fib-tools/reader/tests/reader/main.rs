//! The reader, through its public functions.

mod captures;
mod fuzz;
mod limits;
mod real;
mod support;
mod text;
