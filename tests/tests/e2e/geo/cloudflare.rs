//! Cloudflare's zones and custom rules, as its documentation describes them. The codes of errors are from public reports.

use std::sync::{Arc, Mutex, MutexGuard};

use cairn_tests::{Mock, MockReply, MockRequest};
use serde_json::{Value, json};

pub const TOKEN: &str = "cloudflare-token-for-tests_0123456789abc";
const PHASE: &str = "http_request_firewall_custom";

/// Runs before each request, outside the lock.
type Hook = Arc<dyn Fn(&MockRequest) -> Twist + Send + Sync>;

pub enum Twist {
    None,
    Answer(MockReply),
    /// The request takes effect, and its reply is lost.
    LoseReply,
}

pub struct Zone {
    id: String,
    name: String,
    pub status: &'static str,
    /// `None` until the entry point ruleset is made.
    pub rules: Option<Vec<Value>>,
}

pub struct Account {
    pub zones: Vec<Zone>,
    /// The free plan's.
    pub max_rules: usize,
    pub max_expression: usize,
    ids: u64,
    hook: Option<Hook>,
}

pub struct Cloudflare {
    pub mock: Mock,
    account: Arc<Mutex<Account>>,
}

impl Cloudflare {
    pub fn start() -> Self {
        let account = Account { zones: Vec::new(), max_rules: 5, max_expression: 4096, ids: 0, hook: None };
        let account = Arc::new(Mutex::new(account));
        let shared = account.clone();
        let mock = Mock::start(move |request| {
            let hook = shared.lock().unwrap().hook.clone();
            let answer = || shared.lock().unwrap().answer(request).unwrap_or_else(|refusal| refusal);
            match hook.map_or(Twist::None, |hook| hook(request)) {
                Twist::None => Some(answer()),
                Twist::Answer(reply) => Some(reply),
                Twist::LoseReply => Some(answer()).filter(|_| false),
            }
        });
        Self { mock, account }
    }

    pub fn base_url(&self) -> String {
        format!("{}/client/v4", self.mock.url)
    }

    pub fn account(&self) -> MutexGuard<'_, Account> {
        self.account.lock().unwrap()
    }

    pub fn on_request(&self, hook: impl Fn(&MockRequest) -> Twist + Send + Sync + 'static) {
        self.account().hook = Some(Arc::new(hook));
    }

    pub fn heal(&self) {
        self.account().hook = None;
    }

    pub fn rules(&self, zone: &str) -> Vec<Value> {
        self.account().zone(zone).rules.clone().unwrap_or_default()
    }

    /// The methods of the requests that `action` causes.
    pub fn calls<T>(&self, action: impl FnOnce() -> T) -> Vec<String> {
        let before = self.mock.requests().len();
        action();
        self.mock.requests()[before..].iter().map(|request| request.method.clone()).collect()
    }

    /// Which of some countries get through to a host, by the rules of the nearest active zone.
    pub fn lets_in(&self, host: &str) -> String {
        let (account, name) = (self.account(), format!(".{}", host.split(':').next().unwrap().to_lowercase()));
        let zones = account.zones.iter().filter(|it| it.status == "active" && name.ends_with(&format!(".{}", it.name)));
        let rules = zones.max_by_key(|zone| zone.name.len()).unwrap().rules.clone().unwrap_or_default();
        let blocks = |rule: &Value, country| {
            let expression = Expression::parse(rule["expression"].as_str().unwrap());
            rule["enabled"] == true && rule["action"] == "block" && expression.is_some_and(|it| it.holds(host, country))
        };
        let countries = ["AT", "DE", "HU", "US"].into_iter();
        countries.filter(|country| !rules.iter().any(|rule| blocks(rule, *country))).collect::<Vec<_>>().join(" ")
    }
}

impl Drop for Cloudflare {
    fn drop(&mut self) {
        let has_put = self.mock.requests().iter().any(|request| request.method == "PUT");
        assert!(!has_put || std::thread::panicking(), "a PUT would replace the zone's other rules");
    }
}

pub fn refusal(status: u16, code: u32, message: &str) -> MockReply {
    let errors = json!([{"code": code, "message": message}]);
    MockReply::new(status, json!({"success": false, "errors": errors, "messages": [], "result": null}))
}

fn success(mut body: Value) -> MockReply {
    (body["success"], body["errors"], body["messages"]) = (true.into(), json!([]), json!([]));
    MockReply::new(200, body)
}

impl Account {
    pub fn add_zone(&mut self, name: &str) -> &mut Zone {
        let id = self.id();
        self.zones.push(Zone { id, name: name.into(), status: "active", rules: None });
        self.zones.last_mut().unwrap()
    }

    pub fn zone(&mut self, name: &str) -> &mut Zone {
        self.zones.iter_mut().find(|zone| zone.name == name).unwrap()
    }

    /// As a person would, with any expression.
    pub fn add_rule(&mut self, zone: &str, mut rule: Value) {
        rule["id"] = self.id().into();
        self.zone(zone).rules.get_or_insert_default().push(rule);
    }

    fn id(&mut self) -> String {
        self.ids += 1;
        format!("{:032x}", self.ids)
    }

    fn answer(&mut self, request: &MockRequest) -> Result<MockReply, MockReply> {
        if request.header("authorization") != format!("Bearer {TOKEN}") {
            return Err(refusal(403, 9109, "Invalid access token"));
        }
        let (path, query) = request.path.split_once('?').unwrap_or((&request.path, ""));
        let no_route = || refusal(404, 7003, "No route for that URI");
        let path: Vec<&str> = path.strip_prefix("/client/v4/").ok_or_else(no_route)?.split('/').collect();
        let (zone, rest) = match (request.method.as_str(), path.as_slice()) {
            ("GET", ["zones"]) => return self.list_zones(query),
            (_, ["zones", zone, "rulesets", rest @ ..]) => (zone, rest),
            _ => return Err(no_route()),
        };
        let at = self.zones.iter().position(|it| it.id == *zone);
        let at = at.ok_or_else(|| refusal(403, 10000, "Authentication error"))?;
        let (ruleset, fresh_id) = (format!("f{}", &zone[1..]), self.id());
        let place = |rules: &[Value], id: &str| {
            rules.iter().position(|rule| rule["id"] == id).ok_or_else(|| refusal(404, 10003, "could not find rule"))
        };
        let rules = match (request.method.as_str(), rest, self.zones[at].rules.clone()) {
            ("GET", ["phases", PHASE, "entrypoint"], rules) => {
                rules.ok_or_else(|| refusal(404, 10003, "could not find entrypoint ruleset"))?
            }
            ("POST", [], Some(_)) => return Err(refusal(400, 20217, "exceeded maximum number of zone rulesets")),
            ("POST", [], None) => {
                let body = request.json();
                if !body["name"].is_string() || body["kind"] != "zone" || body["phase"] != PHASE {
                    return Err(refusal(400, 20217, "not an entry point ruleset"));
                }
                vec![self.checked(body["rules"][0].clone(), &fresh_id)?]
            }
            ("POST", [id, "rules"], Some(rules)) if *id == ruleset => {
                if rules.len() >= self.max_rules {
                    let count = format!("{} out of {}", rules.len() + 1, self.max_rules);
                    return Err(refusal(400, 50001, &format!("exceeded the maximum number of rules: {count}")));
                }
                [rules, vec![self.checked(request.json(), &fresh_id)?]].concat()
            }
            ("PATCH", [id, "rules", rule], Some(mut rules)) if *id == ruleset => {
                let place = place(&rules, rule)?;
                rules[place] = self.checked(request.json(), rule)?;
                rules
            }
            ("DELETE", [id, "rules", rule], Some(mut rules)) if *id == ruleset => {
                rules.remove(place(&rules, rule)?);
                rules
            }
            _ => return Err(no_route()),
        };
        let mut result = json!({"id": ruleset, "kind": "zone", "phase": PHASE});
        if !rules.is_empty() {
            result["rules"] = json!(rules);
        }
        self.zones[at].rules = Some(rules);
        Ok(success(json!({"result": result})))
    }

    fn list_zones(&self, query: &str) -> Result<MockReply, MockReply> {
        let param = |name: &str| query.split('&').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='));
        let number = |name, usual: usize| param(name).map_or(usual, |text| text.parse().unwrap());
        let (page, size) = (number("page", 1), number("per_page", 20));
        if page == 0 || !(5..=50).contains(&size) {
            return Err(refusal(400, 1001, "page or per_page is out of range"));
        }
        let chosen: Vec<_> = self.zones.iter().filter(|it| param("status").is_none_or(|is| is == it.status)).collect();
        // Real ones are this long, with their plans, owners and permissions.
        let show = |it: &&Zone| json!({"id": it.id, "name": it.name, "status": it.status, "meta": "x".repeat(1500)});
        let result: Vec<Value> = chosen.iter().skip((page - 1) * size).take(size).map(show).collect();
        let info = json!({"page": page, "per_page": size, "count": result.len(), "total_count": chosen.len(),
            "total_pages": chosen.len().div_ceil(size)});
        Ok(success(json!({"result": result, "result_info": info})))
    }

    /// What a request leaves out is lost, even in a PATCH. A `ref` need not be unique here, which is the harder case.
    fn checked(&self, mut rule: Value, id: &str) -> Result<Value, MockReply> {
        let known = ["ref", "description", "expression", "action", "enabled"];
        if rule["action"] != "block" || rule.as_object().unwrap().keys().any(|name| !known.contains(&name.as_str())) {
            return Err(refusal(400, 20016, "invalid rule"));
        }
        let expression = rule["expression"].as_str().unwrap_or_default();
        if expression.len() > self.max_expression {
            return Err(refusal(400, 20127, &format!("expression size exceeded maximum of {}", self.max_expression)));
        }
        Expression::parse(expression).ok_or_else(|| refusal(400, 20127, "filter parsing error"))?;
        let fields = rule.as_object_mut().unwrap();
        fields.insert("id".into(), id.into());
        fields.entry("ref").or_insert(id.into());
        fields.entry("enabled").or_insert(true.into());
        Ok(rule)
    }
}

/// The corner of the rules language that the hub uses. Anything else is refused.
struct Expression {
    hosts: Vec<String>,
    countries: Vec<String>,
}

impl Expression {
    fn parse(text: &str) -> Option<Self> {
        let quoted = |text: &str| {
            text.strip_prefix('"')?.strip_suffix('"').filter(|it| !it.contains(['"', '\\'])).map(str::to_owned)
        };
        let (hosts, countries) =
            text.strip_prefix('(')?.strip_suffix('}')?.split_once(") and not ip.src.country in {")?;
        let hosts = hosts.split(" or ").map(|test| quoted(test.strip_prefix("http.host wildcard ")?));
        Some(Self {
            hosts: hosts.collect::<Option<_>>()?,
            countries: countries.split(' ').map(quoted).collect::<Option<_>>()?,
        })
    }

    fn holds(&self, host: &str, country: &str) -> bool {
        self.hosts.iter().any(|pattern| wildcard(&pattern.to_lowercase(), &host.to_lowercase()))
            && !self.countries.iter().any(|listed| listed == country)
    }
}

fn wildcard(pattern: &str, text: &str) -> bool {
    let Some((start, rest)) = pattern.split_once('*') else { return pattern == text };
    text.strip_prefix(start).is_some_and(|text| (0..=text.len()).any(|skipped| wildcard(rest, &text[skipped..])))
}
