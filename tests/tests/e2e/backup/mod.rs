//! `cairn export` and `cairn import`.

mod commands;
mod copying;
mod kit;
