//! Which warnings a stream has given, so that each comes again only when its cause does.

use crate::{Warning, WarningCode};

/// A cause that comes and goes is not reported more often than this, in frames.
const QUIET_FRAMES: u64 = 128;

#[derive(Debug, Default)]
pub(super) struct Reported(Vec<Entry>);

#[derive(Debug)]
struct Entry {
    code: WarningCode,
    users: Vec<usize>,
    frame: u64,
    /// Whether its cause was there when the signal was last examined.
    persists: bool,
}

impl Reported {
    /// Keeps the warnings that are news at this frame. `examined` says that any cause not among them has ended.
    pub fn sift(&mut self, warnings: &mut Vec<Warning>, frame: u64, examined: bool) {
        if examined {
            let is_present = |code| warnings.iter().any(|warning| warning.code == code);
            self.0.iter_mut().for_each(|entry| entry.persists &= is_present(entry.code));
        }
        warnings.retain_mut(|warning| {
            let is_news = warning.code == WarningCode::ModelMismatch || self.note(warning, frame);
            if is_news && frame > 0 && warning.frames.is_none() && can_recur(warning.code) {
                warning.detail = format!("at frame {frame}, {}", warning.detail);
                warning.frames = Some([frame; 2]);
            }
            is_news
        });
    }

    /// Has a warning given again at once.
    pub fn forget(&mut self, code: WarningCode) {
        self.0.retain(|entry| entry.code != code);
    }

    fn note(&mut self, warning: &Warning, frame: u64) -> bool {
        let fresh = Entry { code: warning.code, users: warning.users.clone(), frame, persists: true };
        let Some(entry) = self.0.iter_mut().find(|entry| entry.code == warning.code) else {
            self.0.push(fresh);
            return true;
        };
        let has_more_users = warning.users.iter().any(|user| !entry.users.contains(user));
        let has_returned = !entry.persists && can_recur(warning.code) && frame >= entry.frame + QUIET_FRAMES;
        if has_returned {
            *entry = fresh;
        } else if has_more_users {
            entry.users.extend(warning.users.iter().filter(|user| !entry.users.contains(user)).collect::<Vec<_>>());
        }
        entry.persists = true;
        has_returned || has_more_users
    }
}

/// Whether the cause lies in the signal, and not in the request. A few frames of any long stream fail to converge.
fn can_recur(code: WarningCode) -> bool {
    use WarningCode::{CarrierUncertain, Clipping, DcOffset, DtypeSuspect, GainMismatch, PhaseAmbiguous, SilentUsers};
    matches!(code, CarrierUncertain | Clipping | DcOffset | DtypeSuspect | GainMismatch | PhaseAmbiguous | SilentUsers)
}
