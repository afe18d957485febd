//! Marks the failures of name lookup, which ureq would pass on as plain I/O errors and time-outs.

use std::net::IpAddr;

use ureq::{
    config::Config,
    http::Uri,
    unversioned::{
        resolver::{ResolvedSocketAddrs, Resolver},
        transport::{NextTimeout, time::Duration},
    },
};

#[derive(Debug)]
pub struct Lookup<R>(pub R);

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct LookupFailed(String);

impl<R: Resolver> Resolver for Lookup<R> {
    fn resolve(
        &self,
        uri: &Uri,
        config: &Config,
        mut timeout: NextTimeout,
    ) -> Result<ResolvedSocketAddrs, ureq::Error> {
        let name = uri.host().unwrap_or_default();
        // An IP address needs no lookup, so skip the time limit, which would cost a thread.
        if name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok() {
            timeout.after = Duration::NotHappening;
        }
        self.0.resolve(uri, config, timeout).map_err(|error| {
            let cause = match error {
                ureq::Error::Io(error) => error.to_string(),
                ureq::Error::Timeout(_) => "no answer within timeout_seconds".to_owned(),
                other => other.to_string(),
            };
            ureq::Error::Other(Box::new(LookupFailed(format!("cannot look up {name}: {cause}"))))
        })
    }
}
