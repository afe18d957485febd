//! Geo rules, against a mock of Cloudflare.
mod cloudflare;
mod failures;
mod operating;
mod rig;
mod rules;
