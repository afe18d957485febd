//! What every route is made of: a call, an input, an output and an error.
//!
//! A handler is `async fn(Call, impl Input) -> ApiResult<impl Output>`. Its types give the OpenAPI file, so the two
//! cannot drift apart.

pub mod body;
mod call;
mod input;
mod output;
pub mod paging;
mod strict;
pub mod text;
pub mod timeline;

pub use call::Call;
pub use input::{Input, InputShape, Json, Query};
pub use output::{Created, NoContent, Output, OutputShape, Saved, WithCookies, json_response};
