mod channels;
mod customers;
mod delivery;
mod grouping;
mod mail;
mod mocks;
mod notices;
mod services;
