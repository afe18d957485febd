//! The options that limit a user, a token or a channel to some customers.

use anyhow::Result;
use cairn_model::{Given, access};

use crate::flags::checked;

#[derive(clap::Args)]
pub struct Reach {
    /// Limit it to these customers
    #[arg(long, visible_alias = "customer", value_name = "A,B", value_delimiter = ',')]
    customers: Option<Vec<String>>,
    /// Do not limit it to some customers
    #[arg(long, conflicts_with = "customers")]
    all_customers: bool,
}

impl Reach {
    pub fn given(self) -> Result<Given<access::Reach>> {
        given(self.customers, self.all_customers)
    }
}

pub fn given(customers: Option<Vec<String>>, all_customers: bool) -> Result<Given<access::Reach>> {
    Ok(Given(if all_customers { Some(access::Reach::FLEET) } else { checked("--customers", customers)? }))
}
