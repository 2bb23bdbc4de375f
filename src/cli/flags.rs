//! The library's messages name the fields of a request. On the command line those are flags.

use anyhow::anyhow;

/// Respells the fields in an error of the library's, where `command` has flags for them.
pub(super) fn with_flags(error: anyhow::Error, command: &clap::Command) -> anyhow::Error {
    let Some(message) = error.downcast_ref().map(crate::Error::to_string) else { return error };
    // What the error was wrapped in names files, which stay as they are.
    let whole = format!("{error:#}");
    anyhow!("{}{}", whole.strip_suffix(&message).unwrap_or_default(), respell(&message, command))
}

fn respell(message: &str, command: &clap::Command) -> String {
    let commands = || command.get_subcommands().chain([command]);
    let arguments =
        || commands().flat_map(clap::Command::get_subcommands).chain(commands()).flat_map(clap::Command::get_arguments);
    let ends_word = |character: char| !character.is_alphanumeric() && character != '_';
    let pieces = message.split_inclusive(ends_word).map(|piece| match piece.trim_end_matches(ends_word) {
        word if word.contains('_') && arguments().any(|it| it.get_id() == word) => {
            format!("--{}", piece.replace('_', "-"))
        }
        _ => piece.into(),
    });
    pieces.collect()
}
