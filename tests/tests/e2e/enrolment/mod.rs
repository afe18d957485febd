//! Getting a host its token, checking it, and replacing it.
mod agent;
mod check;
mod hub;
mod interruption;
mod kit;
mod script;
mod self_rotation;
mod ssh;
