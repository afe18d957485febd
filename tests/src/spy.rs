//! A store wrapper that counts requests and injects faults.

use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use cairn_model::Prefix;
use cairn_store::{Object, Page, Store, StoreError, StoreResult, Version, format, probe};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Op {
    Get,
    Put,
    List,
    Delete,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Counts {
    pub get: usize,
    pub put: usize,
    pub list: usize,
    pub delete: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// The request never reaches the store.
    Fail,
    /// The request takes effect, and its reply is lost.
    LoseReply,
}

type Hook = Arc<dyn Fn(Op, &str) -> Option<Fault> + Send + Sync>;

pub struct Spy {
    inner: Arc<dyn Store>,
    requests: Mutex<Vec<Op>>,
    hook: Mutex<Option<Hook>>,
}

impl Counts {
    pub fn of(get: usize, put: usize) -> Self {
        Self { get, put, ..Self::default() }
    }
}

impl Spy {
    pub fn new(inner: Arc<dyn Store>) -> Arc<Self> {
        Arc::new(Self { inner, requests: Mutex::default(), hook: Mutex::default() })
    }

    /// The requests that `action` causes.
    pub fn count<T>(&self, action: impl FnOnce() -> T) -> Counts {
        self.requests.lock().unwrap().clear();
        action();
        let requests = self.requests.lock().unwrap();
        let count = |wanted| requests.iter().filter(|&&op| op == wanted).count();
        Counts { get: count(Op::Get), put: count(Op::Put), list: count(Op::List), delete: count(Op::Delete) }
    }

    /// `hook` runs before each request, and may block or make requests of its own elsewhere.
    pub fn on_request(&self, hook: impl Fn(Op, &str) -> Option<Fault> + Send + Sync + 'static) {
        *self.hook.lock().unwrap() = Some(Arc::new(hook));
    }

    /// As if the process died at its `nth` write, counted from 0: that write meets `fault`, and nothing after it
    /// reaches the store. The answer tells whether it got that far.
    pub fn die_at_write(&self, nth: usize, fault: Fault) -> impl Fn() -> bool + use<> {
        let writes = Arc::new(Mutex::new(0));
        let seen = writes.clone();
        self.on_request(move |op, _| {
            let mut writes = writes.lock().unwrap();
            if *writes > nth {
                return Some(Fault::Fail);
            }
            *writes += usize::from(matches!(op, Op::Put | Op::Delete));
            (*writes > nth).then_some(fault)
        });
        move || *seen.lock().unwrap() > nth
    }

    pub fn heal(&self) {
        *self.hook.lock().unwrap() = None;
    }

    async fn pass<T>(&self, op: Op, key: &str, request: impl Future<Output = StoreResult<T>>) -> StoreResult<T> {
        let is_declared = Prefix::of(key).is_some() || key == format::MARKER || key.starts_with(probe::PREFIX);
        assert!(is_declared || !matches!(op, Op::Put), "{key} has no row in the store's layout");
        self.requests.lock().unwrap().push(op);
        let (hook, key) = (self.hook.lock().unwrap().clone(), key.to_owned());
        let fault = match hook {
            Some(hook) => tokio::task::spawn_blocking(move || hook(op, &key)).await.unwrap(),
            None => None,
        };
        match fault {
            None => return request.await,
            Some(Fault::LoseReply) => drop(request.await),
            Some(Fault::Fail) => {}
        }
        Err(StoreError::Unavailable("an injected fault".into()))
    }
}

#[async_trait]
impl Store for Spy {
    async fn get(&self, key: &str) -> StoreResult<Option<Object>> {
        self.pass(Op::Get, key, self.inner.get(key)).await
    }

    async fn create(&self, key: &str, bytes: Vec<u8>) -> StoreResult<Version> {
        self.pass(Op::Put, key, self.inner.create(key, bytes)).await
    }

    async fn replace(&self, key: &str, bytes: Vec<u8>, expected: &Version) -> StoreResult<Version> {
        self.pass(Op::Put, key, self.inner.replace(key, bytes, expected)).await
    }

    async fn list(&self, prefix: &str, after: Option<&str>, limit: usize) -> StoreResult<Page> {
        self.pass(Op::List, prefix, self.inner.list(prefix, after, limit)).await
    }

    async fn list_on(&self, prefix: &str, earlier: &Page, limit: usize) -> StoreResult<Page> {
        self.pass(Op::List, prefix, self.inner.list_on(prefix, earlier, limit)).await
    }

    async fn delete(&self, key: &str) -> StoreResult<()> {
        self.pass(Op::Delete, key, self.inner.delete(key)).await
    }
}
