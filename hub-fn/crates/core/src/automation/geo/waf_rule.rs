//! A domain's WAF rule, and the next step from the rules that a zone has to those that it should have.

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{countries::Countries, domain::RuleDomain};

/// The fields that the hub sets. A PATCH must carry them all.
#[derive(Debug, PartialEq, Serialize)]
pub struct WafRule {
    #[serde(rename = "ref")]
    reference: String,
    description: String,
    expression: String,
    action: &'static str,
    enabled: bool,
}

/// A rule as Cloudflare lists it, which need not be the hub's.
#[derive(Debug, Deserialize)]
pub struct Listed {
    id: String,
    #[serde(rename = "ref")]
    reference: Option<String>,
    expression: Option<String>,
    action: Option<String>,
    enabled: Option<bool>,
}

#[derive(Debug, PartialEq)]
pub enum Step {
    Add(WafRule),
    Replace { id: String, with: WafRule },
    Delete { id: String },
}

impl WafRule {
    /// The rule for these countries. `None` for an empty list, since that rule would block everyone.
    fn new(domain: &RuleDomain, countries: &Countries) -> Option<Self> {
        // `http.host` is the Host header, which may have capitals and a port.
        let hosts = [("", ""), ("*.", ""), ("", ":*"), ("*.", ":*")]
            .map(|(below, port)| format!("http.host wildcard \"{below}{domain}{port}\""));
        let codes: Vec<String> = countries.iter().map(|country| format!("\"{country}\"")).collect();
        (!codes.is_empty()).then(|| Self {
            reference: reference(domain),
            description: format!("Cairn: countries allowed for {domain}"),
            expression: format!("({}) and not ip.src.country in {{{}}}", hosts.join(" or "), codes.join(" ")),
            action: "block",
            enabled: true,
        })
    }

    fn acts_like(&self, listed: &Listed) -> bool {
        listed.expression.as_ref() == Some(&self.expression)
            && listed.action.as_deref() == Some(self.action)
            && listed.enabled != Some(false)
    }
}

/// The rule's `ref`. It depends only on the domain, so a hub that has lost its store finds the rule again, and never
/// takes another domain's.
fn reference(domain: &RuleDomain) -> String {
    format!("cairn_geo_{}", hex::encode(&Sha256::digest(domain.as_str())[..10]))
}

/// `None` once the zone's rules are as they should be.
pub fn next_step(listed: &[Listed], domain: &RuleDomain, countries: &Countries) -> Option<Step> {
    let reference = reference(domain);
    let own: Vec<&Listed> = listed.iter().filter(|listed| listed.reference.as_ref() == Some(&reference)).collect();
    match (own.as_slice(), WafRule::new(domain, countries)) {
        ([], wanted) => wanted.map(Step::Add),
        ([only], Some(with)) => (!with.acts_like(only)).then(|| Step::Replace { id: only.id.clone(), with }),
        // Always delete the last duplicate, so that two instances do not each delete the one that the other keeps.
        ([.., last], _) => Some(Step::Delete { id: last.id.clone() }),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::automation::geo::countries;

    #[test]
    fn the_longest_domain_with_every_country_fits_in_an_expression() {
        let domain = format!("{}.hu", "a".repeat(250)).parse().unwrap();
        assert!(WafRule::new(&domain, &countries::all()).unwrap().expression.len() <= 4096);
    }

    #[test]
    fn an_empty_list_never_makes_a_rule() {
        assert_eq!(next_step(&[], &"a.example".parse().unwrap(), &Countries::new()), None);
    }
}
