//! Bounds the memory for request headers. One connection may send 64 KiB, but thousands at once would fill the memory.

use std::{
    io::{self, IoSlice},
    pin::{Pin, pin},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    task::{Context, Poll, ready},
};

use futures_util::{FutureExt, future::BoxFuture};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf},
    sync::{AcquireError, OwnedSemaphorePermit, Semaphore},
};

/// The most bytes in one read. hyper's buffer starts at 8 KiB, and doubles whenever a read fills it.
const READ_BYTES: u64 = 8000;
/// Headers of up to this size need no permit, so long ones never block a usual request.
const SHORT_HEAD_BYTES: u64 = 16 << 10;
const LONG_HEADS_AT_ONCE: usize = 64;

/// Permits to read long headers, which all connections share.
#[derive(Clone)]
pub struct LongHeaderPermits(Arc<Semaphore>);

/// How many more bytes a connection may read without a permit.
#[derive(Clone)]
pub struct ReadBudget(Arc<AtomicU64>);

pub struct ReadLimited<S> {
    stream: S,
    budget: ReadBudget,
    permit: Permit,
}

enum Permit {
    Unasked(LongHeaderPermits),
    Awaited(BoxFuture<'static, Result<OwnedSemaphorePermit, AcquireError>>),
    /// The permit is held until the connection ends, since its buffer does not shrink.
    Held {
        _permit: OwnedSemaphorePermit,
    },
}

impl Default for LongHeaderPermits {
    fn default() -> Self {
        Self(Semaphore::new(LONG_HEADS_AT_ONCE).into())
    }
}

impl ReadBudget {
    /// Lifts the limit while a request is being answered. What arrives then is its body, which has limits of its own.
    pub fn unlimited_during<F: Future>(&self, answer: F) -> impl Future<Output = F::Output> + use<F> {
        let Self(bytes) = self.clone();
        bytes.store(u64::MAX, Relaxed);
        answer.inspect(move |_| bytes.store(SHORT_HEAD_BYTES, Relaxed))
    }
}

impl<S> ReadLimited<S> {
    pub fn new(stream: S, permits: LongHeaderPermits) -> (Self, ReadBudget) {
        let budget = ReadBudget(Arc::new(SHORT_HEAD_BYTES.into()));
        (Self { stream, budget: budget.clone(), permit: Permit::Unasked(permits) }, budget)
    }
}

impl Permit {
    fn poll_held(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        loop {
            *self = match self {
                Self::Unasked(LongHeaderPermits(permits)) => Self::Awaited(permits.clone().acquire_owned().boxed()),
                Self::Awaited(permit) => {
                    Self::Held { _permit: ready!(permit.poll_unpin(context)).map_err(io::Error::other)? }
                }
                Self::Held { .. } => return Poll::Ready(Ok(())),
            };
        }
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for ReadLimited<S> {
    fn poll_read(self: Pin<&mut Self>, context: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let Self { stream, budget: ReadBudget(budget), permit } = self.get_mut();
        let left = budget.load(Relaxed);
        let most = match left {
            0 => ready!(permit.poll_held(context)).map(|()| READ_BYTES)?,
            _ => left.min(READ_BYTES),
        };
        let mut part = pin!(stream.take(most));
        ready!(part.as_mut().poll_read(context, buffer))?;
        budget.store(left.saturating_sub(most - part.limit()), Relaxed);
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for ReadLimited<S> {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
