//! `cairn geo`.

use cairn_core::{
    automation::geo::{
        api::{CloudflareToken, Disconnection, GeoDomain},
        view::{CustomerGeo, HoldView, Overview, RuleView, WishView},
    },
    platform::customers::Domain,
};

use crate::prelude::*;

const RULES: Columns<RuleView> = &[
    ("Domain", |rule| text(field!(rule.domain))),
    ("Customer", |rule| text(field!(rule.customer))),
    ("Status", |rule| text(field!(rule.status))),
    ("Let in", |rule| countries(field!(rule.applied_countries))),
    ("Guests allow", |rule| countries(field!(rule.allowed_countries))),
    ("Checked", |rule| time(field!(rule.checked_at))),
    ("Error", |rule| text(field!(rule.error))),
];

const GUESTS: Columns<WishView> =
    &[("Guest", |wish| text(field!(wish.guest))), ("Allows", |wish| countries(field!(wish.countries)))];

const CONNECTION: Columns<Overview> =
    &[("Token given", |geo| time(field!(geo.connected_at))), ("API", |geo| text(field!(geo.base_url)))];

#[derive(Default, Subcommand)]
pub enum Command {
    /// List each domain's rule
    #[default]
    List,
    /// Show a customer's rule and what each of its guests allows, or with no customer the connection
    Show { customer: Option<String> },
    /// Give the hub a Cloudflare API token, or replace it
    Connect {
        /// Read the token from a file; - is standard input [default: ask]
        #[arg(long, value_name = "FILE")]
        secret_file: Option<PathBuf>,
        /// In place of Cloudflare's own API
        #[arg(long, value_name = "URL")]
        base_url: Option<String>,
    },
    /// Make the hub forget the token
    Disconnect {
        /// Even though rules are in place. They go on blocking
        #[arg(long)]
        leave_rules: bool,
        #[command(flatten)]
        consent: Consent,
    },
    /// Turn a customer's rule on, or move it to another domain
    Enable {
        customer: String,
        /// [default: the customer's domain]
        #[arg(long)]
        domain: Option<Domain>,
    },
    /// Turn a customer's rule off
    Disable {
        customer: String,
        #[command(flatten)]
        consent: Consent,
    },
    /// End a lock-out: remove the rules now, and make none until the hold is lifted
    RemoveAll {
        #[command(flatten)]
        whose: Whose,
        #[command(flatten)]
        consent: Consent,
    },
    /// Lift that hold, so that the next sweep puts the rules back
    Lift {
        #[command(flatten)]
        whose: Whose,
    },
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
pub struct Whose {
    customer: Option<String>,
    /// The hold on every customer
    #[arg(long)]
    fleet: bool,
}

pub fn run(command: Command, api: &Api, output: Output) -> Result<()> {
    match command {
        Command::List => output.list(&api.all(routes::LIST_GEO_RULES)?, RULES),
        Command::Show { customer: Some(customer) } => {
            show(&api.call_on(routes::SHOW_CUSTOMER_GEO, &customer, ())?, output)
        }
        Command::Show { customer: None } => {
            let geo = api.call(routes::SHOW_GEO, ())?;
            remark_on_hold(field!(geo.hold?));
            output.one(&geo, CONNECTION)
        }
        Command::Connect { secret_file, base_url } => {
            let token = match secret_file {
                // The likeliest mistake is to give the token itself, which no error may repeat.
                Some(path) if path.as_os_str() != "-" && !path.exists() => {
                    return Err(invalid("there is no such file: --secret-file takes a file, not the token"));
                }
                Some(path) => input::secret(&path)?,
                None => input::typed("The Cloudflare API token", "--secret-file FILE")?,
            };
            output.one(&api.call(routes::CONNECT_CLOUDFLARE, CloudflareToken { token, base_url })?, CONNECTION)
        }
        Command::Disconnect { leave_rules, consent } => {
            consent.ask("Forget the Cloudflare token? The hub can then neither change nor remove a rule.")?;
            api.call(routes::DISCONNECT_CLOUDFLARE, Disconnection { leave_rules })?;
            done("The hub has forgotten the token. Revoke it at Cloudflare too.")
        }
        Command::Enable { customer, domain } => {
            show(&api.call_on(routes::TURN_ON_GEO, &customer, GeoDomain { domain })?, output)
        }
        Command::Disable { customer, consent } => {
            consent.ask(&format!("Turn off the geo rule of {customer}? Every country will get in."))?;
            api.call_on(routes::TURN_OFF_GEO, &customer, ())?;
            done("Turned off. The next sweep removes the rule.")
        }
        Command::RemoveAll { whose, consent } => {
            let name = whose.customer.as_deref().unwrap_or("every customer");
            consent.ask(&format!("Remove the geo rules of {name}? Every country will get in."))?;
            let removal = match &whose.customer {
                Some(customer) => api.call_on(routes::HOLD_CUSTOMER_GEO, customer, ())?,
                None => api.call(routes::HOLD_FLEET_GEO, ())?,
            };
            let remaining = field!(removal.remaining).each();
            output.either(&removal, || table_if_any(&remaining, RULES).unwrap_or_default())?;
            if !remaining.is_empty() {
                return Err(Exit::Failed.because("the hold is set, but these rules may still be in place"));
            }
            done("Removed. No rule is made until `cairn geo lift`.")
        }
        Command::Lift { whose } => {
            match &whose.customer {
                Some(customer) => api.call_on(routes::LIFT_CUSTOMER_GEO, customer, ())?,
                None => api.call(routes::LIFT_FLEET_GEO, ())?,
            };
            done("Lifted. The next sweep puts back each rule that no other hold keeps away.")
        }
    }
}

fn show(geo: &Reply<CustomerGeo>, output: Output) -> Result<()> {
    let rules = field!(geo.rules).each();
    let guests: Vec<_> = rules.iter().flat_map(|rule| field!(rule.guests).each()).collect();
    remark_on_hold(field!(geo.hold?));
    let rules = table_if_any(&rules, RULES).or(Some("Its geo rule is off.".into()));
    output.either(geo, || sections([rules, table_if_any(&guests, GUESTS)]))
}

fn remark_on_hold(hold: Reply<HoldView>) {
    if !hold.is_null() {
        let whose = if field!(hold.is_fleet_wide).is(true) { ", for every customer," } else { "" };
        remark(&format!("{} removed all{whose} at {}, and that holds.", field!(hold.by), time(field!(hold.at))));
    }
}

fn countries<T>(list: Reply<T>) -> String {
    if list.is_empty_list() { "everyone".into() } else { text(list) }
}
