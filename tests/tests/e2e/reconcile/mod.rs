//! The real agent changing guests on the real Docker engine, for the real hub and for a hostile one.
mod hostile;
mod hostile_hub;
mod lifecycle;
mod side_doors;
mod siege;
mod site;
