//! gRPC's framing: each message follows a prefix that gives its length.

/// A flag for compression, and a length.
const PREFIX: usize = 5;

/// Follows the lengths of messages through bytes that are cut anywhere.
#[derive(Default)]
pub(super) struct Framing {
    prefix: Vec<u8>,
    left: usize,
}

impl Framing {
    pub fn is_between_messages(&self) -> bool {
        self.prefix.is_empty() && self.left == 0
    }

    /// Puts each length that is announced to `admit`. Gives how many bytes precede the first that it refuses.
    pub fn pass<E>(&mut self, all: &[u8], mut admit: impl FnMut(usize) -> Result<(), E>) -> (usize, Result<(), E>) {
        let mut bytes = all;
        while !bytes.is_empty() {
            let (content, rest) = bytes.split_at(self.left.min(bytes.len()));
            let (prefix, rest) = rest.split_at((PREFIX - self.prefix.len()).min(rest.len()));
            self.left -= content.len();
            self.prefix.extend_from_slice(prefix);
            if let [_, a, b, c, d] = self.prefix[..] {
                self.left = u32::from_be_bytes([a, b, c, d]) as usize;
                self.prefix.clear();
                if let Err(refusal) = admit(self.left) {
                    return (all.len() - rest.len() - prefix.len(), Err(refusal));
                }
            }
            bytes = rest;
        }
        (all.len(), Ok(()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lengths_are_followed_however_the_bytes_are_cut() {
        let message = |length: u8| [vec![0, 0, 0, 0, length], vec![0xff; length.into()]].concat();
        let bytes = [3, 0, 40, 1].map(message).concat();
        for size in 1..=bytes.len() {
            let mut framing = Framing::default();
            let mut lengths = Vec::new();
            for chunk in bytes.chunks(size) {
                let note = |length| {
                    lengths.push(length);
                    Ok::<_, ()>(())
                };
                assert_eq!(framing.pass(chunk, note), (chunk.len(), Ok(())));
            }
            assert!(lengths == [3, 0, 40, 1] && framing.is_between_messages());
        }
    }
}
