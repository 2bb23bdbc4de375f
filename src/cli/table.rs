//! Rows that print as an aligned table for people, or as CSV with every digit for programs.

use std::fmt;

#[derive(Clone)]
pub(super) enum Cell {
    Name(&'static str),
    /// Set on the left, like a name. It must hold no control character.
    Text(String),
    /// A number that is already written out.
    Figure(String),
    Count(u64),
    /// Shown to five digits, without trailing zeros.
    Number(Option<f64>),
    /// Shown to four digits, with an exponent.
    Rate(Option<f64>),
}

impl Cell {
    fn in_full(&self) -> String {
        match self {
            Self::Number(Some(value)) | Self::Rate(Some(value)) => format!("{value:?}"),
            Self::Number(None) | Self::Rate(None) => String::new(),
            Self::Name(_) | Self::Text(_) | Self::Figure(_) | Self::Count(_) => self.rounded(),
        }
    }

    fn rounded(&self) -> String {
        match *self {
            Self::Name(name) => name.into(),
            Self::Text(ref text) | Self::Figure(ref text) => text.clone(),
            Self::Count(count) => count.to_string(),
            Self::Number(None) | Self::Rate(None) => "-".into(),
            Self::Rate(Some(0.0)) => "0".into(),
            Self::Rate(Some(rate)) => format!("{rate:.3e}"),
            Self::Number(Some(value)) => {
                let text = format!("{:?}", format!("{value:.4e}").parse().unwrap_or(value));
                text.strip_suffix(".0").unwrap_or(&text).into()
            }
        }
    }
}

/// A cell under its name in CSV and its heading in a table. Without a heading, it appears in CSV alone.
pub(super) type Entry = (&'static str, Option<&'static str>, Cell);

/// Rows with the same columns.
pub(super) struct Table(pub Vec<Vec<Entry>>);

impl Table {
    /// The two columns that begin every table: each measure of noise under its own name.
    pub fn level(ebn0_db: Option<f64>, noise_variance: f64) -> [Entry; 2] {
        [
            ("ebn0_db", Some("Eb/N0 (dB)"), Cell::Number(ebn0_db)),
            ("noise_variance", Some("noise variance"), Cell::Number(Some(noise_variance))),
        ]
    }

    pub fn to_csv(&self) -> anyhow::Result<Vec<u8>> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        if let Some(first) = self.0.first() {
            writer.write_record(first.iter().map(|(name, ..)| name))?;
        }
        for row in &self.0 {
            writer.write_record(row.iter().map(|(.., cell)| cell.in_full()))?;
        }
        Ok(writer.into_inner()?)
    }
}

impl fmt::Display for Table {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(first) = self.0.first() else { return Ok(()) };
        let mut lines = vec![Vec::new(); self.0.len() + 1];
        for (column, (_, heading, cell)) in first.iter().enumerate() {
            let Some(heading) = heading else { continue };
            let cells = self.0.iter().map(|row| row[column].2.rounded());
            let texts: Vec<_> = std::iter::once(heading.to_string()).chain(cells).collect();
            let width = texts.iter().map(|text| text.chars().count()).max().unwrap_or(0);
            for (line, text) in lines.iter_mut().zip(texts) {
                let padding = " ".repeat(width - text.chars().count());
                line.push(if matches!(cell, Cell::Name(_) | Cell::Text(_)) {
                    text + &padding
                } else {
                    padding + &text
                });
            }
        }
        lines.iter().try_for_each(|line| writeln!(formatter, "{}", line.join("  ").trim_end()))
    }
}
