//! The options that say how `reduce` combines its values.

use clap::Args;

use super::argument::Argument;
use super::{Failure, Outcome, usage};
use crate::plan::{Combiner, Operation};

#[derive(Args)]
#[command(about = None, long_about = None)]
pub(super) struct Combining {
    /// For reduce: sum, min, max, or the name of a function `T g(T, T)` [default: sum]
    #[arg(long, value_name = "HOW")]
    combine: Option<String>,
    /// The value that the function of --combine leaves any other unchanged by; a struct's fields have commas between them
    #[arg(long, value_name = "VALUE", allow_hyphen_values = true)]
    identity: Option<String>,
}

impl Combining {
    pub fn combiner(&self, reduces: bool, arguments: &[Argument]) -> Outcome<Option<Combiner>> {
        if !reduces {
            return match self.combine.as_ref().or(self.identity.as_ref()) {
                Some(_) => usage("--combine and --identity are only for --loop reduce"),
                None => Ok(None),
            };
        }
        let name = self.combine.as_deref().unwrap_or("sum");
        let built_in = [Operation::Sum, Operation::Min, Operation::Max];
        match (
            built_in
                .into_iter()
                .find(|operation| operation.name() == name),
            &self.identity,
        ) {
            (Some(operation), None) => Ok(Some(Combiner::BuiltIn(operation))),
            (Some(_), Some(_)) => usage(format!(
                "--combine {name} has its own identity, so leave --identity out"
            )),
            (None, None) => usage(format!(
                "--combine {name} is not sum, min or max, so it names a function, which needs --identity"
            )),
            (None, Some(text)) => {
                let typed = |given: &Argument| {
                    Some((given.result_value(text)?, given.kind.parameter().layout))
                };
                let Some((identity, layout)) = arguments.iter().find_map(typed) else {
                    return usage(
                        "--identity takes its type from the result, as in `--arg out:f32`",
                    );
                };
                let identity =
                    identity.map_err(|cause| Failure::Usage(format!("--identity: {cause}")))?;
                Ok(Some(Combiner::Function(name.to_owned(), identity, layout)))
            }
        }
    }
}
