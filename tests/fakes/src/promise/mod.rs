//! A model of the promise that no unsigned change and no accident loses data, and random stories that test it.

mod ledger;
pub mod site;
pub mod story;
