//! A round vessel over the cardiac cycle, with a wall that may move and a profile that may depart from Womersley's.

mod fit;
mod flows;
mod start;
#[cfg(test)]
mod tests;

pub(crate) use fit::fit_moving_lumen;
