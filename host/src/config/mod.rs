//! `retrohost.toml`.

mod first_start;
mod session;
mod table;
#[cfg(test)]
mod tests;
mod web;

pub use first_start::{add_default_scripts, create_if_missing};

use crate::base::home::Home;
use crate::base::{disk, text};
use crate::history::Limits;
use crate::operations::{SessionPlan, StorageSettings};
use crate::plugins::Registry;
use crate::script;
use retrohost_plugin_api::{Context, Error, ErrorKind, Result};
use std::path::{Path, PathBuf};
use table::{Item, Source, Table};
use toml::de::DeTable;

const MAX_FILE_SIZE: u64 = 1 << 20;
const MAX_SESSIONS: usize = 256;

#[derive(Clone, Default)]
pub struct Config {
    pub sessions: Vec<SessionPlan>,
    pub scripts: script::ScriptSettings,
    pub storage: StorageSettings,
    pub web: Option<crate::web::WebSettings>,
    /// Sessions that are well written, but clash with an earlier one and so cannot serve.
    pub clashes: Vec<Error>,
    /// Set if the backups folder holds files that machines use, which are then out of their reach.
    pub misplaced_backups: Option<Error>,
}

impl Config {
    pub fn read_file(home: &Home) -> Result<Vec<u8>> {
        disk::read_limited(&home.config(), MAX_FILE_SIZE).map_err(|error| match error.kind() {
            ErrorKind::Invalid => Error::other(error.to_string()),
            _ => error,
        })
    }

    /// For commands that use no plugin. A home without a configuration has the defaults.
    pub fn load_unchecked(home: &Home) -> Result<Self> {
        match disk::if_present(Self::read_file(home))? {
            Some(bytes) => Self::parse(&bytes, home, None),
            None => Ok(Self::default()),
        }
    }

    /// Reads `file` as though it were the configuration of `home`.
    pub fn load_copy(file: &Path, home: &Home) -> Result<Self> {
        Self::parse(&disk::read_limited(file, MAX_FILE_SIZE)?, home, None)
    }

    /// With `plugins`, protocols and their options are checked too.
    pub fn parse(bytes: &[u8], home: &Home, plugins: Option<&Registry>) -> Result<Self> {
        let file = home.config();
        let text = decode(bytes, &file)?;
        let source = Source {
            file: &file,
            text: &text,
        };
        let document = DeTable::parse(&text).map_err(|error| {
            let offset = error.span().map_or(0, |span| span.start);
            source.error_at(
                offset,
                format_args!("{}{}", error.message(), syntax_advice(&text, offset)),
            )
        })?;
        let [sessions, scripts, history, backups, web] = Table::new(document.get_ref(), source)
            .pick(["session", "scripts", "history", "backups", "web"])?;

        let mut config = Self::default();
        if let Some(sessions) = sessions {
            for item in sessions.table()?.0 {
                config.add_session(item, home, plugins)?;
            }
        }
        if let Some(scripts) = scripts {
            config.scripts = read_scripts(scripts)?;
        }
        if let Some(web) = web {
            config.web = Some(web::read(web)?);
        }
        if let Some(history) = history {
            config.storage.history = read_history(history)?;
        }
        if let Some(backups) = backups
            && let [Some(folder)] = backups.table()?.pick(["folder"])?
        {
            config.set_backups_folder(folder, home)?;
        }
        Ok(config)
    }

    fn add_session(
        &mut self,
        item: Item<'_>,
        home: &Home,
        plugins: Option<&Registry>,
    ) -> Result<()> {
        let plan = session::read(item, home, plugins)?;
        let link = &plan.config.link;
        // Port 0 stands for any free one.
        let is_exclusive = link.listens_on().is_none_or(|address| address.port() != 0);
        if is_exclusive
            && let Some(other) = self
                .sessions
                .iter()
                .find(|other| other.config.link == *link)
        {
            let other = &other.config.name;
            self.clashes.push(item.error(format!(
                "session {other} has the same link; give each its own"
            )));
        }
        if self.sessions.len() == MAX_SESSIONS {
            return Err(item.error(format!("there can be at most {MAX_SESSIONS} sessions")));
        }
        self.sessions.push(plan);
        Ok(())
    }

    fn set_backups_folder(&mut self, folder: Item<'_>, home: &Home) -> Result<()> {
        let path = disk::real_path(&home.path().join(expand_tilde(folder.text()?)))?;
        let roots = self.sessions.iter().map(|plan| plan.config.root.clone());
        let is_inside =
            |root: &PathBuf| disk::real_path(root).is_ok_and(|root| root.starts_with(&path));
        if let Some(root) = roots.chain([home.files()]).find(is_inside) {
            self.misplaced_backups = Some(folder.error(format!(
                "it holds {}, where nothing could be saved any more; \
                 give the backups a folder of their own, such as {}",
                root.display(),
                path.join("backups").display()
            )));
        }
        self.storage.backups = Some(path);
        Ok(())
    }
}

fn decode(bytes: &[u8], file: &std::path::Path) -> Result<String> {
    let bytes = text::decode(bytes)
        .about(file.display())
        .map_err(|error| Error::other(error.to_string()))?;
    // A comment in a Windows code page does no harm. Anywhere else, guessing could name the wrong
    // file.
    let text = String::from_utf8_lossy(&bytes).into_owned();
    let is_in_comment = |offset: usize| {
        let line = &text[text[..offset].rfind('\n').map_or(0, |at| at + 1)..offset];
        line.rfind('#')
            .is_some_and(|at| line[..at].matches(['"', '\'']).count().is_multiple_of(2))
            || line.trim_start().starts_with('#')
    };
    match text
        .match_indices('\u{fffd}')
        .find(|&(offset, _)| !is_in_comment(offset))
    {
        Some((offset, _)) => Err(Source { file, text: &text }
            .error_at(offset, "this is not UTF-8; save the file as UTF-8")),
        None => Ok(text),
    }
}

/// Names the usual causes of a syntax error that cannot be seen in an editor.
fn syntax_advice(text: &str, offset: usize) -> &'static str {
    let start = text
        .get(..offset)
        .and_then(|before| before.rfind('\n'))
        .map_or(0, |at| at + 1);
    let line = text[start..].lines().next().unwrap_or_default();
    if line.contains(['\u{201c}', '\u{201d}', '\u{201e}', '\u{2018}', '\u{2019}']) {
        "; replace the curly quotes with straight ones"
    } else if line.contains(['\u{a0}', '\u{200b}', '\u{3000}', '\u{feff}']) {
        "; the line holds an invisible special space, so type it anew"
    } else if line.split_once('=').is_some_and(|(_, value)| {
        value
            .trim_start()
            .starts_with(|c: char| c.is_alphabetic() || c == '/')
    }) {
        "; text goes in quotes"
    } else if line.starts_with("[session.") && text[..start].lines().any(|earlier| earlier == line)
    {
        "; each session needs a name of its own"
    } else if line.contains('\\') {
        "; write / between folders"
    } else {
        ""
    }
}

/// No shell has seen a path in the configuration, but users expect `~` to work.
fn expand_tilde(path: &str) -> PathBuf {
    let expanded = path
        .strip_prefix("~/")
        .and_then(|rest| Some(std::env::home_dir()?.join(rest)));
    expanded.unwrap_or_else(|| path.into())
}

fn read_scripts(scripts: Item<'_>) -> Result<script::ScriptSettings> {
    let [exec, cpu_limit, memory_limit] =
        scripts
            .table()?
            .pick(["exec", "cpu_limit", "memory_limit"])?;
    let program = |item: Item<'_>| match item.text()? {
        // A relative path would be looked up among the files that machines can write.
        name if name.contains('/') && !name.starts_with('/') => {
            Err(item.error("name a program alone, or by its absolute path"))
        }
        name => Ok(name.to_owned()),
    };
    let defaults = script::ScriptSettings::default();
    Ok(script::ScriptSettings {
        exec: exec
            .into_iter()
            .flat_map(Item::list)
            .map(program)
            .collect::<Result<_>>()?,
        cpu_limit: cpu_limit.map_or(Ok(defaults.cpu_limit), Item::duration)?,
        memory_limit: memory_limit.map_or(Ok(defaults.memory_limit), |item| item.size(1 << 20))?,
    })
}

fn read_history(history: Item<'_>) -> Result<Limits> {
    let [enabled, max_size, max_age, keep_free] =
        history
            .table()?
            .pick(["enabled", "max_size", "max_age", "keep_free"])?;
    let defaults = Limits::default();
    Ok(Limits {
        enabled: enabled.map_or(Ok(defaults.enabled), Item::boolean)?,
        max_size: max_size.map_or(Ok(defaults.max_size), |item| item.size(1 << 20))?,
        max_age: max_age.map_or(Ok(defaults.max_age), Item::duration)?,
        keep_free: keep_free.map_or(Ok(defaults.keep_free), |item| item.size(0))?,
    })
}
