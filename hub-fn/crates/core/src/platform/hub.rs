//! [`Hub`], which every handler is given: the store, clock, keys, options and caches. Nothing is lost if it is dropped.

use std::sync::{Arc, Mutex, PoisonError};

use axum::http::{Extensions, HeaderName};
use cairn_model::{
    Settings,
    fields::Interval,
    keyring::{HubKeys, HubSecret, Sealed},
};
use cairn_protocol::{Timestamp, base_url::BaseUrl, mutual::Identity};
use cairn_store::{
    Records,
    ambient::{Clock, Entropy},
};
use ipnet::IpNet;

use crate::platform::{body_budget::BodyBudgets, due::Due, news::News, presence::Presence};

const SETTINGS_CACHE_SECONDS: i64 = 60;

pub struct Hub {
    pub records: Records,
    pub clock: Arc<dyn Clock>,
    pub entropy: Arc<dyn Entropy>,
    pub keys: HubKeys,
    pub settings: SettingsCache,
    pub news: Arc<News>,
    pub options: HubOptions,
    pub body_budgets: BodyBudgets,
    pub presence: Presence,
    pub due: Due,
    memory: Mutex<Extensions>,
}

impl Hub {
    pub fn new(
        records: Records,
        keys: HubKeys,
        options: HubOptions,
        clock: Arc<dyn Clock>,
        entropy: Arc<dyn Entropy>,
    ) -> Self {
        let news = Arc::<News>::default();
        let (observer, settings) = (news.clone(), SettingsCache(Mutex::default(), news.clone()));
        let records = records.observed_by(move |key| observer.note_write(key));
        Self {
            records,
            clock,
            entropy,
            keys,
            options,
            settings,
            news,
            body_budgets: Default::default(),
            presence: Default::default(),
            due: Default::default(),
            memory: Default::default(),
        }
    }

    /// This instance's one `T`, which starts as its default. It lets a later layer remember something.
    pub fn memory<T: Default + Send + Sync + 'static>(&self) -> Arc<T> {
        self.memory.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert_default::<Arc<T>>().clone()
    }

    /// Encrypts a text for the store. `context` names the record that it belongs to.
    pub fn seal(&self, context: &str, text: &str) -> Sealed {
        self.keys.seal(context, text.as_bytes(), &*self.entropy)
    }

    pub fn unseal(&self, context: &str, sealed: &Sealed) -> Option<String> {
        String::from_utf8(self.keys.unseal(context, sealed)?).ok()
    }

    /// Empty, or the path that a proxy serves the hub under, such as `/mon`.
    pub fn base_path(&self) -> &str {
        self.options.public_url.as_ref().map_or("", BaseUrl::path)
    }
}

/// One instance's options, from its flags and environment. The fleet's settings, in contrast, are in the store.
#[derive(Clone, Default)]
pub struct HubOptions {
    pub public_url: Option<BaseUrl>,
    /// Proxies whose `X-Forwarded-For` is believed.
    pub trusted_proxies: Vec<IpNet>,
    /// A header to trust instead of `X-Forwarded-For`. The proxy sets it to one address, whatever the client sent.
    pub client_address_header: Option<HeaderName>,
    /// Replaces the default of `report_seconds`, for a hub on which each report costs money.
    pub default_report_seconds: Option<Interval>,
    /// `None` unless this instance may call agents.
    pub direct_calls: Option<DirectCalls>,
    /// Whether the fleet is simulated. Every page then says so.
    pub is_demo: bool,
    pub between_sweeps: BetweenSweeps,
}

/// What an instance evaluates without waiting for a sweep.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum BetweenSweeps {
    #[default]
    Nothing,
    /// Reports that may raise or end an alert.
    News,
    /// Also hosts that fall silent, which takes a process that keeps running.
    NewsAndSilence,
}

/// What an instance needs to call agents. None of it is in the store.
#[derive(Clone)]
pub struct DirectCalls {
    /// `CAIRN_DIRECT_KEY`.
    pub key: HubSecret,
    /// The client certificate for agents that ask for one.
    pub identity: Option<Identity>,
}

pub struct SettingsCache(Mutex<Option<(Timestamp, Arc<Settings>)>>, Arc<News>);

impl SettingsCache {
    pub fn get(&self, now: Timestamp) -> Option<Arc<Settings>> {
        let (read_at, settings) = self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()?;
        (0..SETTINGS_CACHE_SECONDS).contains(&now.seconds_since(read_at)).then_some(settings)
    }

    /// The settings that were read last, however long ago.
    pub fn last(&self) -> Option<Arc<Settings>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone().map(|(_, settings)| settings)
    }

    pub(super) fn put(&self, now: Timestamp, settings: Settings) -> Arc<Settings> {
        let settings = Arc::new(settings);
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some((now, settings.clone()));
        self.1.note_settings(&settings);
        settings
    }
}
