//! A profile as text: the totals, and then the source lines that cost most.

use std::cmp::Reverse;
use std::fmt;

use super::figures::{GlobalAccesses, Profile, SECTOR_BYTES, SharedAccesses};

const WORST_LINES: usize = 10;

/// One kind of access, in total or on one line.
struct Row {
    name: &'static str,
    requests: u64,
    /// Sectors or wavefronts.
    cost: u64,
    /// What is left of the cost after the least that these requests could take.
    excess: u64,
    /// Only for global memory.
    efficiency: Option<f64>,
}

fn rows(global: [GlobalAccesses; 2], shared: [SharedAccesses; 2]) -> impl Iterator<Item = Row> {
    let global = ["global loads", "global stores"].into_iter().zip(global);
    let global = global.map(|(name, accesses)| Row {
        name,
        requests: accesses.requests,
        cost: accesses.sectors,
        excess: (accesses.sectors)
            .saturating_sub(accesses.requests.max(accesses.bytes / SECTOR_BYTES)),
        efficiency: Some(accesses.efficiency()),
    });
    let shared = ["shared loads", "shared stores"].into_iter().zip(shared);
    let shared = shared.map(|(name, accesses)| Row {
        name,
        requests: accesses.requests,
        cost: accesses.wavefronts,
        excess: accesses.wavefronts.saturating_sub(accesses.requests),
        efficiency: None,
    });
    global.chain(shared).filter(|row| row.requests > 0)
}

fn write_cells(f: &mut fmt::Formatter<'_>, cells: [&str; 7]) -> fmt::Result {
    let [name, requests, sectors, wavefronts, each, used, place] = cells;
    let line = format!(
        "{name:13} {requests:>9} {sectors:>9} {wavefronts:>10} {each:>11} {used:>10}  {place}"
    );
    write!(f, "\n{}", line.trim_end())
}

impl Row {
    fn write(&self, f: &mut fmt::Formatter<'_>, place: &str) -> fmt::Result {
        let (requests, cost) = (self.requests.to_string(), self.cost.to_string());
        let each = format!("{:.2}", self.cost as f64 / self.requests as f64);
        let (sectors, wavefronts, used) = match self.efficiency {
            Some(share) => (&cost[..], "", format!("{:.1}%", 100.0 * share)),
            None => ("", &cost[..], String::new()),
        };
        write_cells(
            f,
            [
                self.name, &requests, sectors, wavefronts, &each, &used, place,
            ],
        )
    }
}

impl fmt::Display for Profile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            blocks,
            active_lanes,
            round_trips,
            ..
        } = self;
        write!(
            f,
            "blocks {blocks}, active lanes {active_lanes:.1}, round trips {round_trips}"
        )?;
        if self.lines.is_empty() {
            return f.write_str("\nno loads or stores of global or shared memory");
        }
        let heading = |f: &mut fmt::Formatter<'_>, title| {
            writeln!(f)?;
            write_cells(
                f,
                [
                    title,
                    "requests",
                    "sectors",
                    "wavefronts",
                    "per request",
                    "bytes used",
                    "",
                ],
            )
        };
        heading(f, "in total")?;
        rows(
            [self.global_loads, self.global_stores],
            [self.shared_loads, self.shared_stores],
        )
        .try_for_each(|row| row.write(f, ""))?;

        let mut worst = Vec::new();
        for line in &self.lines {
            let rows = rows(
                [line.global_loads, line.global_stores],
                [line.shared_loads, line.shared_stores],
            );
            worst.extend(rows.map(|row| (row, line)));
        }
        worst.sort_by_key(|(row, _)| Reverse((row.excess, row.cost)));
        heading(f, "worst lines")?;
        for (row, line) in worst.iter().take(WORST_LINES) {
            let file = line.file.replace(char::is_control, " ");
            row.write(f, &format!("{file}:{}", line.line))?;
        }
        match worst.len().saturating_sub(WORST_LINES) {
            0 => Ok(()),
            more => write!(f, "\nand {more} more"),
        }
    }
}
