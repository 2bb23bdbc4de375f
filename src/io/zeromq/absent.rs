//! What stands in for the sockets in a build without the feature `zeromq`. None can be made.

use anyhow::{Result, bail};

use super::pattern::Pattern;
use crate::io::feed::Feed;

const REFUSAL: &str = "this despread was built without ZeroMQ; use a pipe, or build it with the feature zeromq";

pub(crate) enum Subscription {}

pub(crate) enum Publisher {}

impl Subscription {
    pub fn new(_address: &str, _topic: Option<String>, _once: bool) -> Result<Self> {
        bail!(REFUSAL)
    }

    pub(in crate::io) fn feed(self, _feed: &mut Feed<'_>) -> Result<()> {
        match self {}
    }
}

impl Publisher {
    pub fn bind(_address: &str, _pattern: Pattern) -> Result<Self> {
        bail!(REFUSAL)
    }

    pub fn endpoint(&self) -> &str {
        match *self {}
    }

    pub fn send(&self, _bytes: &[u8], _give_up: impl Fn() -> bool) -> Result<()> {
        match *self {}
    }
}
