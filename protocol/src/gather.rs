//! Collecting into ordered maps and sets, for code that is in the agent.

/// `collect` sorts first, and each use of it compiles a sort of its own: about 5 KB of the agent.
pub trait Gather: Iterator + Sized {
    /// Inserts the items one by one.
    fn gather<C: Default + Extend<Self::Item>>(self) -> C {
        let mut gathered = C::default();
        gathered.extend(self);
        gathered
    }
}

impl<I: Iterator> Gather for I {}
