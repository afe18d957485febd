//! `cairn-agent check`: what stands between this host and the hub. It never retires a token or files a report.

use cairn_protocol::{Timestamp, base_url::BaseUrl, credentials::Whoami, text::one_line, token::Token};

use crate::{
    clock,
    hub::{Client, Fault, Stage},
};

const REPORT_SCOPE: &str = "host-agent:report";
/// The life of the hub's shortest command token.
const MAX_SKEW_SECONDS: i64 = 30;

/// In the order of the examination. Each value is the exit status for its fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::Display)]
#[strum(serialize_all = "lowercase")]
enum Step {
    Dns = 3,
    Connection,
    Tls,
    Hub,
    Token,
    Scope,
    Clock,
}

#[derive(Clone, Copy)]
pub enum Need<'a> {
    /// The name matters only under a shared token.
    ToReportAs(Option<&'a str>),
    AnyScope,
}

#[derive(Default)]
pub struct Findings(Vec<Finding>);

struct Finding {
    step: Step,
    seen: String,
    /// `None` when all is well.
    remedy: Option<&'static str>,
}

pub fn examine(client: &Client, url: &BaseUrl, token: &Token, need: Need) -> Findings {
    let asked_at = clock::now();
    let answer = client.whoami(token);
    let answered_at = clock::now();
    let passed = |step| match &answer {
        Ok(_) => true,
        // The handshake proves that there was a connection, and nothing after that.
        Err(fault) if fault.stage == Stage::TlsClock => step < Step::Tls,
        Err(fault) => step < diagnose(fault).0,
    };
    let route = client.route();
    let privacy = if url.is_https() { "the certificate is trusted" } else { "not in use: plain HTTP" };
    let way = [
        (Step::Dns, format!("{}{route}", url.host())),
        (Step::Connection, format!("port {}", url.port())),
        (Step::Tls, privacy.to_owned()),
        (Step::Hub, url.to_string()),
    ];
    let way = way.into_iter().filter(|(step, _)| passed(*step));
    let mut findings: Vec<_> = way.map(|(step, seen)| Finding::good(step, seen)).collect();
    match &answer {
        Ok(holder) => findings.extend([
            Finding::good(Step::Token, describe_holder(token, holder)),
            scope(client, token, holder, need),
            clock(holder.now, asked_at, answered_at),
        ]),
        Err(fault) => findings.push(Finding::of(fault)),
    }
    Findings(findings)
}

impl Findings {
    pub fn describe(&self) -> String {
        let lines = |Finding { step, seen, remedy }: &Finding| {
            let seen = one_line(seen);
            match remedy {
                None => format!("ok    {step:<10}  {seen}\n"),
                Some(remedy) => format!("FAIL  {step:<10}  {seen}\n      remedy      {remedy}\n"),
            }
        };
        self.0.iter().map(lines).collect()
    }

    /// Whether it stops the host from reporting, and a sentence with its remedy.
    #[cfg(feature = "install")]
    pub fn first_fault(&self) -> Option<(bool, String)> {
        self.0.iter().find_map(|Finding { step, seen, remedy }| {
            // A clock that is far enough out to spoil TLS leaves no finding about the token.
            let is_fatal = *step != Step::Clock || !self.0.iter().any(|finding| finding.step == Step::Token);
            Some((is_fatal, format!("Fault in {step}: {seen}. Remedy: {}", (*remedy)?)))
        })
    }

    /// That of the first fault.
    pub fn exit_status(&self) -> u8 {
        self.0.iter().find(|finding| finding.remedy.is_some()).map_or(0, |finding| finding.step as u8)
    }
}

impl Finding {
    fn good(step: Step, seen: String) -> Self {
        Self { step, seen, remedy: None }
    }

    fn of(fault: &Fault) -> Self {
        let (step, remedy) = diagnose(fault);
        let said = fault.refusal.as_ref().map(|refusal| format!("{}: {}", refusal.code, refusal.message));
        Self { step, seen: said.unwrap_or_else(|| fault.message.clone()), remedy: Some(remedy) }
    }
}

const SET_THE_CLOCK: &str = "turn on time synchronisation here; if this machine's clock is right, do so on the hub";

fn diagnose(fault: &Fault) -> (Step, &'static str) {
    match fault.stage {
        Stage::Lookup => (Step::Dns, "check the spelling of that name, and this machine's resolver"),
        Stage::Connection => {
            (Step::Connection, "check that the hub is running, the port in hub_url, and any firewall or proxy")
        }
        Stage::Tls => (
            Step::Tls,
            "the hub needs a current certificate for the name in hub_url, from a public authority or the one in ca_file",
        ),
        Stage::TlsClock => (Step::Clock, SET_THE_CLOCK),
        // A 401 or 403 without the hub's document is a proxy's, and says nothing about the token.
        Stage::Answered(_) if fault.refusal.is_none() => {
            (Step::Hub, "check hub_url, path included, and whatever stands in front of the hub")
        }
        Stage::Answered(401) if fault.has_code("token_expired") => {
            (Step::Token, "have an operator renew the token or issue another")
        }
        Stage::Answered(401) if fault.has_code("token_revoked") => (
            Step::Token,
            "install the token that replaced it; if the host was deleted, remove the token and enrol again",
        ),
        Stage::Answered(401) => (Step::Token, "check that the token was copied whole, and that it is from this hub"),
        Stage::Answered(403) if fault.has_code("customer_blocked") => {
            (Step::Scope, "have an operator unblock the customer")
        }
        Stage::Answered(403) if fault.has_code("certificate_required") => {
            (Step::Scope, "set client_cert and client_key")
        }
        Stage::Answered(403) => (Step::Scope, "give this host a token of its own, or set another host_name"),
        Stage::Answered(400) => (Step::Hub, "correct what the hub names; host_name sets the name of this host"),
        Stage::Answered(_) => (Step::Hub, "try again; if it lasts, read the hub's log and run `cairn doctor` there"),
    }
}

fn describe_holder(token: &Token, holder: &Whoami) -> String {
    let expiry = holder.expires_at.map(|at| format!(", until {at}")).unwrap_or_default();
    let news = if holder.pending { "; it is new, and its first use will retire the old one" } else { "" };
    format!("{token} is that of the {:.40} {:.200}{expiry}{news}", holder.kind.replace('_', " "), holder.id)
}

fn scope(client: &Client, token: &Token, holder: &Whoami, need: Need) -> Finding {
    let Need::ToReportAs(host) = need else { return Finding::good(Step::Scope, "any will do".into()) };
    if !holder.scopes.iter().any(|scope| scope == REPORT_SCOPE) {
        let remedy = Some("add that scope to the token, or give this host a token of its own");
        return Finding { step: Step::Scope, seen: format!("the token lacks {REPORT_SCOPE}"), remedy };
    }
    // A shared token may not speak for every name. Only a poll can tell, and that would be a new token's first use.
    let trial = (holder.kind != "host" && !holder.pending).then(|| client.poll(token, host));
    match trial {
        // The first report will register the name.
        Some(Err(fault)) if !fault.has_code("not_found") => Finding::of(&fault),
        _ => Finding::good(Step::Scope, REPORT_SCOPE.into()),
    }
}

/// The hub read its clock at some time between the question and the answer, so a slow link is not taken for skew.
fn clock(hubs: Timestamp, asked_at: Timestamp, answered_at: Timestamp) -> Finding {
    let (ahead, behind) = (asked_at.seconds_since(hubs), hubs.seconds_since(answered_at));
    let (seconds, side) = if ahead > behind { (ahead, "ahead of") } else { (behind, "behind") };
    if seconds <= MAX_SKEW_SECONDS {
        return Finding::good(Step::Clock, format!("within {MAX_SKEW_SECONDS} s of the hub's"));
    }
    Finding { step: Step::Clock, seen: format!("{seconds} s {side} the hub's"), remedy: Some(SET_THE_CLOCK) }
}

#[cfg(test)]
mod tests {
    use ureq::{
        config::Config,
        http::Uri,
        unversioned::{
            resolver::{ResolvedSocketAddrs, Resolver},
            transport::NextTimeout,
        },
    };

    use super::*;
    use crate::settings::{Environment, Settings};

    /// Fails without asking anyone.
    #[derive(Debug)]
    struct NoNames(fn(NextTimeout) -> ureq::Error);

    impl Resolver for NoNames {
        fn resolve(&self, _: &Uri, _: &Config, timeout: NextTimeout) -> Result<ResolvedSocketAddrs, ureq::Error> {
            Err(self.0(timeout))
        }
    }

    #[test]
    fn a_failed_lookup_is_a_dns_fault_that_names_what_was_looked_up() {
        let cases = [
            (NoNames(|_| std::io::Error::other("no such name").into()), "", "look up hub.test: no such name"),
            (NoNames(|timeout| ureq::Error::Timeout(timeout.reason)), "", "look up hub.test: no answer"),
            (NoNames(|_| ureq::Error::HostNotFound), "proxy.test:1", "look up proxy.test"),
        ];
        for (resolver, proxy, cause) in cases {
            let environment = Environment::from_iter([("CAIRN_HUB_URL", "https://hub.test"), ("HTTPS_PROXY", proxy)]);
            let settings = Settings::resolve(&[], &environment, None).unwrap();
            let client = Client::with_resolver(&settings, &environment, resolver).unwrap();
            let findings = examine(&client, &settings.hub_url.unwrap(), &Token::new("t"), Need::AnyScope);
            let text = findings.describe();
            assert!(text.starts_with("FAIL  dns") && text.contains(cause) && text.contains("resolver"), "{text}");
            assert_eq!(findings.exit_status(), 3);
        }
    }

    #[test]
    fn a_slow_answer_is_not_a_wrong_clock() {
        let seen =
            |hubs| clock(Timestamp::from_seconds(hubs), Timestamp::from_seconds(100), Timestamp::from_seconds(200));
        assert!([70, 150, 230].into_iter().all(|hubs| seen(hubs).remedy.is_none()));
        assert_eq!([seen(69).seen, seen(231).seen], ["31 s ahead of the hub's", "31 s behind the hub's"]);
    }
}
