//! The Windows agent, under Wine. `docs/windows.md` says what that cannot show.

mod console;
mod installer;
mod service;
mod updates;
mod wine;
