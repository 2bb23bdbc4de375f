//! One channel of a recording whose header or metadata describes its samples.

use anyhow::{Context, Result, bail};

use super::raw::pour;
use crate::Datatype;
use crate::io::feed::Feed;
use crate::io::formats::sigmf::{Capture, Recording};
use crate::io::input::Input;

pub(super) struct Channel {
    input: Input,
    recording: Recording,
    index: u64,
}

impl Channel {
    pub fn new(recording: Recording, given: Option<Datatype>, index: Option<u64>) -> Result<Self> {
        let Recording { datatype, channels, .. } = recording;
        if let Some(given) = given.filter(|&given| given != datatype) {
            bail!("core:datatype is {datatype} but --dtype is {given}; leave the flag out, or correct the metadata");
        }
        let index = index.or((channels == 1).then_some(0)).filter(|&index| index < channels);
        let index = index
            .with_context(|| format!("core:num_channels is {channels}; give --channel, from 0 to {}", channels - 1))?;
        Ok(Self { input: Input::open(&recording.dataset)?, recording, index })
    }

    pub fn feed(self, feed: &mut Feed<'_>) -> Result<()> {
        let Self { mut input, recording, index } = self;
        let size = recording.datatype.sample_bytes() as u64;
        let mut wanted = (0..recording.channels * size).map(|byte| byte / size == index).cycle();
        for &Capture { header_bytes, bytes, position } in &recording.captures {
            input.skip(header_bytes)?;
            if let Some(position) = position {
                feed.jump(position * size)?;
            }
            pour(&mut input, bytes, feed, |feed, bytes| match recording.channels {
                1 => feed.push(bytes),
                _ => feed.push(&bytes.iter().copied().filter(|_| wanted.next() == Some(true)).collect::<Vec<_>>()),
            })?;
        }
        Ok(())
    }
}
