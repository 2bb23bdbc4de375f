//! One channel of a recording whose header or metadata describes its samples.

use anyhow::{Context, Result, bail};

use super::raw::pour;
use crate::Datatype;
use crate::io::feed::Feed;
use crate::io::formats::recording::{Recording, Segment};

pub(super) struct Channel {
    recording: Recording,
    index: u64,
}

impl Channel {
    /// A datatype that is `given` must be the recording's.
    pub fn new(mut recording: Recording, given: Option<Datatype>, index: Option<u64>) -> Result<Self> {
        if recording.is_iq_pair && index.is_none() {
            recording.datatype = recording.datatype.to_string().replacen('r', "c", 1).parse()?;
            recording.channels = 1;
        }
        let Recording { declared_in, datatype, channels, .. } = recording;
        if let Some(given) = given.filter(|&given| given != datatype) {
            bail!("{declared_in} is {datatype} but --dtype is {given}; leave it out");
        }
        let index = index.or((channels == 1).then_some(0)).filter(|&index| index < channels);
        let last = channels - 1;
        let index = index.with_context(|| format!("it has {channels} channels; give --channel, from 0 to {last}"))?;
        Ok(Self { recording, index })
    }

    pub fn datatype(&self) -> Datatype {
        self.recording.datatype
    }

    pub fn feed(self, feed: &mut Feed<'_>) -> Result<()> {
        let Recording { datatype, channels, mut data, mut segments, .. } = self.recording;
        let size = datatype.sample_bytes() as u64;
        let mut wanted = (0..channels * size).map(|byte| byte / size == self.index).cycle();
        while !feed.is_done() {
            let Some(Segment { mut bytes, position, loss }) = segments(&mut data)? else { return Ok(data.verify()?) };
            if let Some(position) = position {
                feed.jump(position.saturating_mul(size))?;
            }
            if let Some(loss) = loss {
                feed.lose(loss)?;
            }
            if let Some(remaining) = data.remaining().filter(|_| channels == 1) {
                let skipped = feed.pass_over_start(remaining.min(bytes));
                data.skip(skipped)?;
                bytes -= skipped;
            }
            pour(&mut data, bytes, feed, |feed, bytes| match channels {
                1 => feed.push(bytes),
                _ => feed.push(&bytes.iter().copied().filter(|_| wanted.next() == Some(true)).collect::<Vec<_>>()),
            })?;
        }
        Ok(())
    }
}
