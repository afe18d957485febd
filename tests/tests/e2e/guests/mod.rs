//! Guests that report for themselves: their keys, their reports and their configs.
mod config;
mod keys;
mod reporter;
mod reports;
mod silence;
