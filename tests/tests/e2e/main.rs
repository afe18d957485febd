//! The whole product from outside. One binary, so that it is linked once and shares one S3 server.
mod access;
mod backup;
mod cli;
mod commands;
mod containers;
mod dashboard;
mod demo;
mod enrolment;
mod install;
mod lambda;
mod notify;
mod orders;
mod reconcile;
mod signer;
mod spine;
mod sweep;
mod updates;
