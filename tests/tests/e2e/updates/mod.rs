mod agent;
pub mod assets;
mod rig;
mod targets;
