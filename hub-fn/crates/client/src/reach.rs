//! The options that limit a user or a token to some customers.

use serde_json::Value;

#[derive(clap::Args)]
pub struct Reach {
    /// Limit it to these customers
    #[arg(long, visible_alias = "customer", value_name = "A,B", value_delimiter = ',')]
    customers: Vec<String>,
    /// Do not limit it to some customers
    #[arg(long, conflicts_with = "customers")]
    all_customers: bool,
}

impl Reach {
    pub fn add_to(self, body: &mut Value) {
        if self.all_customers {
            body["customers"] = Value::Null;
        } else if !self.customers.is_empty() {
            body["customers"] = self.customers.into();
        }
    }
}
