//! Reopens the hub when `cairn import` replaces what is in the store. The imported hub has other keys, so it could not
//! decrypt what a running instance encrypted with the old ones.

use std::{
    convert::Infallible,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use axum::{
    Router,
    extract::Request,
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};
use cairn_core::platform::{Hub, api::body, hub::HubOptions};
use cairn_model::{ApiError, ApiResult, keyring::HubSecret};
use cairn_protocol::Timestamp;
use cairn_store::{
    Store, StoreError,
    ambient::System,
    format::{self, COPIED_AT, FormatError},
};
use serde_json::Value;
use tower::{ServiceExt, service_fn};

use crate::router::router;

/// How long reports and reads rely on the last check of the marker. They are most requests, and encrypt nothing.
const TRUSTED_SECONDS: i64 = 60;

pub struct Current {
    store: Arc<dyn Store>,
    secret: HubSecret,
    opened: Mutex<Opened>,
}

#[derive(Clone)]
struct Opened {
    hub: Arc<Hub>,
    router: Router,
    /// The marker's `copied_at`, which each import changes.
    copied_at: Option<Value>,
    /// When the marker was last checked. `None` if that check failed.
    confirmed_at: Option<Timestamp>,
}

impl Current {
    pub async fn open(store: Arc<dyn Store>, secret: HubSecret, options: HubOptions) -> anyhow::Result<Arc<Self>> {
        // Read the marker before the keys, so that an import in between shows at the next check.
        let copied_at = format::contents(&*store).await?.and_then(|mut marker| marker.remove(COPIED_AT));
        let opened = Opened::of(&store, &secret, options, copied_at).await?;
        Ok(Arc::new(Self { store, secret, opened: Mutex::new(opened) }))
    }

    /// The hub as it was last opened.
    pub fn hub(&self) -> Arc<Hub> {
        self.opened().hub.clone()
    }

    /// The hub, after checking that the store has not been replaced.
    pub async fn confirmed_hub(self: Arc<Self>) -> ApiResult<Arc<Hub>> {
        self.confirm().await.map(|()| self.hub())
    }

    pub fn router(self: Arc<Self>) -> Router {
        Router::new().fallback_service(service_fn(move |request| self.clone().answer(request)))
    }

    async fn answer(self: Arc<Self>, request: Request) -> Result<Response, Infallible> {
        if self.must_confirm(&request)
            && let Err(refusal) = self.confirm().await
        {
            let hub = self.hub();
            hub.presence.note_refusal(hub.clock.now());
            body::discard(request.into_body()).await;
            return Ok(refusal.into_response());
        }
        let router = self.opened().router.clone();
        router.oneshot(request).await
    }

    fn must_confirm(&self, request: &Request) -> bool {
        let path = request.uri().path();
        if !request.method().is_safe()
            && !["/host-report", "/docker-report", "/report"].iter().any(|it| path.ends_with(it))
        {
            return true;
        }
        let opened = self.opened();
        let age = opened.confirmed_at.map(|at| opened.hub.clock.now().seconds_since(at));
        let has_credential =
            [header::AUTHORIZATION, header::COOKIE].iter().any(|it| request.headers().contains_key(it));
        has_credential && age.is_none_or(|age| !(0..TRUSTED_SECONDS).contains(&age))
    }

    async fn confirm(&self) -> ApiResult<()> {
        let outcome = self.follow_marker().await;
        let mut opened = self.opened();
        opened.confirmed_at = outcome.is_ok().then(|| opened.hub.clock.now());
        outcome
    }

    async fn follow_marker(&self) -> ApiResult<()> {
        let hub = self.hub();
        let copied_at = match format::contents(hub.records.store()).await {
            Ok(Some(mut marker)) => marker.remove(COPIED_AT),
            Ok(None) => return Err(replaced("the store has been emptied: import a backup, or restart the hub")),
            // An import writes a sound marker, so the store is still the one that was opened.
            Err(FormatError::Store(StoreError::Corrupt { key, cause })) => {
                hub.records.note_damage(&key, &cause).await;
                return Ok(());
            }
            Err(FormatError::Store(error)) => return Err(error.into()),
            Err(other) => return Err(replaced(other)),
        };
        if copied_at != self.opened().copied_at {
            let opened = Opened::of(&self.store, &self.secret, self.hub().options.clone(), copied_at).await;
            *self.opened() = opened.map_err(replaced)?;
            tracing::info!("a copy was imported into the store, and this instance has opened it");
        }
        Ok(())
    }

    fn opened(&self) -> MutexGuard<'_, Opened> {
        self.opened.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Opened {
    async fn of(
        store: &Arc<dyn Store>,
        secret: &HubSecret,
        options: HubOptions,
        copied_at: Option<Value>,
    ) -> anyhow::Result<Self> {
        let hub = super::open(store.clone(), secret, options, Arc::new(System), Arc::new(System)).await?;
        Ok(Self { router: router(hub.clone()), copied_at, confirmed_at: Some(hub.clock.now()), hub })
    }
}

fn replaced(cause: impl std::fmt::Display) -> ApiError {
    tracing::error!("this instance cannot use its store: {cause:#}");
    let message = "the hub's store is being replaced, or has been; its log says more";
    ApiError::new(StatusCode::SERVICE_UNAVAILABLE, "store_replaced", message)
}
