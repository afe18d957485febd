//! No unsigned change and no accident loses data: the real agent, Docker and restic, under a hostile hub.

mod accidents;
mod backups;
mod host;
mod stories;
mod undo;
