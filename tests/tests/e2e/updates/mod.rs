mod agent;
pub mod assets;
mod targets;
