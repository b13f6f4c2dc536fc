//! `report.html`: one page that needs no other file. Its numbers are plain HTML, and its script draws the pictures.

mod curves;
mod numbers;
mod page;
mod pictures;

pub(crate) use numbers::escaped;
pub(crate) use page::{REPORT_FILE, report_page};
pub(crate) use pictures::Pictures;
