//! `check`.

use super::Context;
use super::output::{complain, count, say};
use crate::base::disk;
use crate::base::home::Home;
use crate::config::Config;
use crate::link::LinkSpec;
use crate::operations::SessionPlan;
use crate::{script, web};
use retrohost_plugin_api::{Error, ErrorKind, Result};
use serde::Serialize;
use std::path::Path;

#[derive(Default, Serialize)]
struct Findings {
    ok: bool,
    /// Mistakes.
    errors: Vec<String>,
    /// What is absent now, and may turn up.
    warnings: Vec<String>,
}

impl Findings {
    fn add_config(&mut self, config: &Config, home: &Home) {
        let missing_plugins = config
            .sessions
            .iter()
            .filter_map(|plan| plan.missing_plugin.as_ref());
        for error in missing_plugins
            .chain(&config.clashes)
            .chain(&config.misplaced_backups)
        {
            self.errors.push(error.to_string());
        }
        for plan in &config.sessions {
            self.add_absences(plan);
        }
        if let Some(folder) = &config.storage.backups
            && !folder.is_dir()
        {
            self.warnings.push(format!(
                "the backups folder {} is not there",
                folder.display()
            ));
        }
        if let Some(web) = &config.web
            && let Err(problem) =
                web::password::load(home).and_then(|hash| web.check_password(hash.is_some()))
        {
            self.warnings
                .push(problem.about("the web page").to_string());
        }
    }

    /// The port, root and images that a session names and that are not there.
    fn add_absences(&mut self, plan: &SessionPlan) {
        let config = &plan.config;
        let mut needed = Vec::new();
        if let LinkSpec::Serial(port) = &config.link {
            needed.push(port.clone());
        }
        // Any other root is made when the session starts.
        if config.root_label.is_absolute() {
            needed.push(config.root.clone());
        }
        needed.extend(
            plan.drives
                .values()
                .map(|drive| config.root.join(&drive.file)),
        );
        for path in needed {
            if !exists_in_any_case(&path) {
                self.warnings
                    .push(format!("{}: {} is not there", config.name, path.display()));
            }
        }
    }
}

fn exists_in_any_case(path: &Path) -> bool {
    let siblings = path
        .parent()
        .and_then(|folder| disk::entries(folder).ok())
        .unwrap_or_default();
    let is_respelling =
        |other: &Path| other != path && other.as_os_str().eq_ignore_ascii_case(path);
    path.exists() || siblings.iter().any(|other| is_respelling(other))
}

pub fn check(context: &Context) -> Result<()> {
    let home = &context.home;
    let plugins = context.load_plugins()?;
    let mut findings = Findings::default();
    for refused in plugins.refused() {
        findings
            .warnings
            .push(format!("{}: {}", refused.path, refused.error));
    }
    let mut sessions = 0;
    match Config::read_file(home).and_then(|bytes| Config::parse(&bytes, home, Some(&plugins))) {
        Ok(config) => {
            sessions = config.sessions.len();
            findings.add_config(&config, home);
        }
        Err(error) if error.is(ErrorKind::NotFound) => {
            let file = home.config();
            findings.warnings.push(format!(
                "{} does not exist; the first `retrohost run` writes it",
                file.display()
            ));
        }
        Err(error) => findings.errors.push(error.to_string()),
    }
    let (scripts, mistakes) = script::check_syntax(&home.scripts())?;
    findings
        .errors
        .extend(mistakes.iter().map(Error::to_string));
    findings.ok = findings.errors.is_empty();

    context.show(&findings, |findings| {
        for warning in &findings.warnings {
            complain(&format!("warning: {warning}"));
        }
        for error in &findings.errors {
            complain(error);
        }
        if findings.ok {
            let sessions = count(sessions as u64, "session");
            let scripts = count(scripts as u64, "script");
            say(&format!("No mistakes in {sessions} and {scripts}."));
        }
    });
    if !findings.ok {
        let mistakes = count(findings.errors.len() as u64, "mistake");
        return Err(Error::other(format!("found {mistakes}")));
    }
    Ok(())
}
