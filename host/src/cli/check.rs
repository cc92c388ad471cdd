//! `check`.

use super::Context;
use super::output::{self, complain, say};
use crate::base::disk;
use crate::config::{Config, SessionEntry};
use crate::link::LinkSpec;
use crate::{script, web};
use retrohost_plugin_api::{Error, Result};
use serde::Serialize;

#[derive(Default, Serialize)]
struct Findings {
    ok: bool,
    /// Mistakes.
    errors: Vec<String>,
    /// What is absent now, and may turn up.
    warnings: Vec<String>,
}

pub fn check(context: &Context) -> Result<()> {
    let home = &context.home;
    let plugins = context.plugins()?;
    let mut findings = Findings::default();
    findings.warnings.extend(
        plugins
            .refusals()
            .iter()
            .map(|refusal| format!("{}: {}", refusal.path, refusal.error)),
    );
    let parsed = disk::if_present(Config::read_file(home)).and_then(|bytes| {
        bytes
            .map(|bytes| Config::parse(&bytes, home, Some(&plugins)))
            .transpose()
    });
    let sessions = match parsed {
        Ok(Some(config)) => {
            let waiting = config
                .sessions
                .iter()
                .filter_map(|entry| entry.missing_plugin.as_ref());
            findings.errors.extend(
                waiting
                    .chain(&config.clashes)
                    .chain(&config.misplaced_backups)
                    .map(Error::to_string),
            );
            findings
                .warnings
                .extend(config.sessions.iter().flat_map(absences));
            let absent = config.keeping.backups.filter(|folder| !folder.is_dir());
            findings.warnings.extend(
                absent
                    .map(|folder| format!("the backups folder {} is not there", folder.display())),
            );
            let has_password = || web::password::load(home).map(|hash| hash.is_some());
            let problem = config
                .web
                .and_then(|web| has_password().and_then(|has| web.check_password(has)).err());
            findings
                .warnings
                .extend(problem.map(|problem| problem.about("the web page").to_string()));
            config.sessions.len()
        }
        Ok(None) => {
            findings.warnings.push(format!(
                "{} does not exist; the first `retrohost run` writes it",
                home.config().display()
            ));
            0
        }
        Err(error) => {
            findings.errors.push(error.to_string());
            0
        }
    };
    let (scripts, mistakes) = script::check_syntax(&home.scripts())?;
    findings
        .errors
        .extend(mistakes.iter().map(Error::to_string));
    findings.ok = findings.errors.is_empty();

    context.show(&findings, |findings| {
        findings
            .warnings
            .iter()
            .for_each(|warning| complain(&format!("warning: {warning}")));
        findings.errors.iter().for_each(|error| complain(error));
        if findings.ok {
            say(&format!(
                "No mistakes in {} and {}.",
                output::count(sessions as u64, "session"),
                output::count(scripts as u64, "script")
            ));
        }
    });
    if findings.ok {
        Ok(())
    } else {
        Err(Error::other(format!(
            "found {}",
            output::count(findings.errors.len() as u64, "mistake")
        )))
    }
}

/// The port, root and images that a session names and that are not there.
fn absences(entry: &SessionEntry) -> Vec<String> {
    let config = &entry.config;
    let port = if let LinkSpec::Serial(path) = &config.link {
        Some(path.clone())
    } else {
        None
    };
    let root = config.root_label.is_absolute().then(|| config.root.clone());
    let images = entry
        .drives
        .values()
        .map(|drive| config.root.join(&drive.file));
    let is_there = |path: &std::path::Path| {
        let beside = path
            .parent()
            .and_then(|folder| disk::entries(folder).ok())
            .unwrap_or_default();
        path.exists()
            || beside
                .iter()
                .any(|other| other != path && other.as_os_str().eq_ignore_ascii_case(path))
    };
    let absent = port
        .into_iter()
        .chain(root)
        .chain(images)
        .filter(|path| !is_there(path));
    absent
        .map(|path| format!("{}: {} is not there", config.name, path.display()))
        .collect()
}
