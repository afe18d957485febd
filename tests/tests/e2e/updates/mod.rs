mod agent;
pub mod assets;
pub mod rig;
mod targets;
