//! Where a case's keys and images come from, if not from files alone.
use super::Document;
use super::keys::Schema;
use crate::error::Result;
use crate::scan::Source;
use std::path::PathBuf;
use std::rc::Rc;

/// The keys of a case or a simulation, and any images that are held in memory. Set its fields after `default()`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CaseSource {
    /// The case file. Without one, paths start from the working directory.
    pub file: Option<PathBuf>,
    /// Further keys, each as `key=value`, which replace the file's.
    pub settings: Vec<String>,
    /// The names and the bytes of images that the keys name like files. A name's ending tells the format.
    pub images: Vec<(String, Vec<u8>)>,
}

impl CaseSource {
    pub(crate) fn document(self, schema: &Schema) -> Result<Document> {
        let document = match &self.file {
            Some(path) => Document::read(path, &self.settings, schema)?,
            None => Document::of_settings(&self.settings, schema)?,
        };
        for (name, bytes) in self.images {
            document
                .sources
                .borrow_mut()
                .insert(document.resolve(&name), Rc::new(Source::of_bytes(name.as_ref(), bytes)));
        }
        Ok(document)
    }
}
