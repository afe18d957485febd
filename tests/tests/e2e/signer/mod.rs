//! `cairn-sign`, with the real hub, the real agent and OpenSSH's own programs.

mod distrust;
mod keys;
mod kit;
mod pending;
mod release;
