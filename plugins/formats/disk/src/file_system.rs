//! What a file system has to provide, and the [`Volume`] that follows from it.

use retrohost_plugin_api::{Error, File, ImageEntry, Result, Volume, VolumeInfo};
use std::collections::HashMap;

/// A file system that has been found on a [`BlockDevice`](crate::BlockDevice).
pub trait FileSystem {
    /// A file or folder, with all that the file system records about it.
    type Entry;

    /// The volume's name and free space.
    fn info(&self) -> Result<VolumeInfo>;

    /// Every entry. With `towards`, folders that do not lead to that path may be left unread.
    fn entries(&self, towards: Option<&str>) -> Result<Vec<Self::Entry>>;

    /// An entry as users see it.
    fn describe(entry: &Self::Entry) -> ImageEntry;

    /// Writes a file's contents to `out`.
    fn read_file(&self, entry: &Self::Entry, out: &File) -> Result<()>;
}

/// A file system as [`ImageFormat::open`](retrohost_plugin_api::ImageFormat::open) returns it.
pub fn volume(file_system: impl FileSystem + 'static) -> Box<dyn Volume> {
    Box::new(IndexedVolume {
        file_system,
        listed_files: HashMap::new(),
    })
}

/// Remembers its listing, so that extracting every file reads the directories only once.
struct IndexedVolume<F: FileSystem> {
    file_system: F,
    listed_files: HashMap<String, F::Entry>,
}

impl<F: FileSystem> Volume for IndexedVolume<F> {
    fn info(&mut self) -> Result<VolumeInfo> {
        self.file_system.info()
    }

    fn list(&mut self) -> Result<Vec<ImageEntry>> {
        let mut listing = Vec::new();
        for entry in self.file_system.entries(None)? {
            let described = F::describe(&entry);
            if !described.folder {
                self.listed_files.insert(described.path.clone(), entry);
            }
            listing.push(described);
        }
        Ok(listing)
    }

    fn extract(&mut self, path: &str, out: &File) -> Result<()> {
        if let Some(entry) = self.listed_files.get(path) {
            return self.file_system.read_file(entry, out);
        }
        // Only the folders on the way are read, so damage elsewhere does not hide this file.
        for entry in self.file_system.entries(Some(path))? {
            let described = F::describe(&entry);
            if described.path == path && !described.folder {
                return self.file_system.read_file(&entry, out);
            }
        }
        Err(Error::not_in_image(path))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use retrohost_plugin_api::ErrorKind;
    use retrohost_plugin_api::testkit::Scratch;
    use std::cell::RefCell;
    use std::rc::Rc;

    /// Its files hold their own names. It records the `towards` of each walk.
    #[derive(Clone, Default)]
    struct Recorder(Rc<RefCell<Vec<Option<String>>>>);

    impl FileSystem for Recorder {
        type Entry = &'static str;

        fn info(&self) -> Result<VolumeInfo> {
            Ok(VolumeInfo::default())
        }

        fn entries(&self, towards: Option<&str>) -> Result<Vec<Self::Entry>> {
            self.0.borrow_mut().push(towards.map(String::from));
            Ok(vec!["one", "two"])
        }

        fn describe(entry: &Self::Entry) -> ImageEntry {
            ImageEntry::file((*entry).to_owned(), 3)
        }

        fn read_file(&self, entry: &Self::Entry, out: &File) -> Result<()> {
            out.write_at(0, entry.as_bytes())
        }
    }

    fn extract(volume: &mut dyn Volume, path: &str) -> Result<Vec<u8>> {
        let store = Scratch::default();
        store.put("out", &[]);
        volume.extract(path, &store.open("out"))?;
        Ok(store.get("out").unwrap())
    }

    #[test]
    fn after_a_listing_no_directory_is_read_again() {
        let recorder = Recorder::default();
        let mut volume = volume(recorder.clone());
        for entry in volume.list().unwrap() {
            assert_eq!(
                extract(&mut *volume, &entry.path).unwrap(),
                entry.path.as_bytes()
            );
        }
        assert_eq!(*recorder.0.borrow(), [None]);
    }

    #[test]
    fn without_a_listing_only_the_way_to_the_file_is_read() {
        let recorder = Recorder::default();
        let mut volume = volume(recorder.clone());
        assert_eq!(extract(&mut *volume, "two").unwrap(), b"two");
        assert_eq!(*recorder.0.borrow(), [Some("two".to_owned())]);
        assert!(
            extract(&mut *volume, "three")
                .unwrap_err()
                .is(ErrorKind::NotFound)
        );
    }
}
