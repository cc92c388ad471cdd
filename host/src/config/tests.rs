use super::Config;
use crate::base::home::Home;
use crate::plugins::Registry;
use retrohost_harness::assert_has;
use retrohost_plugin_api::Result;
use std::path::Path;

fn parse(bytes: impl AsRef<[u8]>) -> Result<Config> {
    Config::parse(
        bytes.as_ref(),
        &Home::locate(Some(Path::new("/nowhere"))).unwrap(),
        Some(&*Registry::open(Vec::new(), None)?),
    )
}

const SESSION: &str = "[session.altair]\nprotocol = \"fdc\"\nlink = \"/dev/ttyUSB0\"\n";

#[test]
fn every_key_is_read() {
    let config = parse(
        r#"
        [session.altair]
        protocol = "fdc"
        link = "tcp-listen:0.0.0.0:8800"
        root = "/srv/./disks/"
        drives = { 0 = "cpm.dsk", 15 = "a, b.dsk,ro" }
        options = { baud = 230_400 }
        allow = ["127.0.1.0/24", "::1"]

        [session.second]
        protocol = "fdc"
        link = "pty:second"

        [scripts]
        exec = ["rclone"]
        cpu_limit = "1s"
        memory_limit = "8 MiB"

        [history]
        enabled = false
        max_size = "1GB"
        max_age = "2d"
        keep_free = "0 B"

        [backups]
        folder = "/mnt/usb"
        "#,
    )
    .unwrap();
    let [altair, second] = &config.sessions[..] else {
        panic!("not two sessions")
    };
    assert_eq!(
        (&*altair.config.root, &*altair.config.root_label),
        (Path::new("/srv/disks"), Path::new("/srv/disks"))
    );
    assert_eq!(
        (altair.drives[&15].to_string(), altair.drives[&0].read_only),
        ("a, b.dsk,ro".into(), false)
    );
    assert_eq!(
        (
            altair.config.options["baud"].as_u64(),
            altair.config.allow.0.as_ref().unwrap().len()
        ),
        (Some(230_400), 2)
    );
    assert_eq!(second.config.root, Path::new("/nowhere/files/second"));
    assert_eq!(second.config.link.to_string(), "pty:/nowhere/second");
    assert_eq!(
        (
            config.scripts.exec.len(),
            config.scripts.cpu_limit.as_secs(),
            config.scripts.memory_limit
        ),
        (1, 1, 8 << 20)
    );
    let history = config.storage.history;
    assert_eq!(
        (
            history.enabled,
            history.max_size,
            history.max_age.as_secs(),
            history.keep_free
        ),
        (false, 1_000_000_000, 172_800, 0)
    );
    assert_eq!(config.storage.backups.unwrap(), Path::new("/mnt/usb"));
}

#[test]
fn each_mistake_names_its_line_and_a_remedy() {
    for (added, line, advice) in [
        ("drivse = {}", 4, "did you mean `drives`"),
        ("\n[sesion.b]", 5, "did you mean `session`"),
        (
            "[session.altair.options]\nbuad = 1",
            5,
            "did you mean `baud`",
        ),
        ("options = { baud = \"fast\" }", 4, "a whole number"),
        ("baud = 9600", 4, "options = { baud"),
        ("drives = { 16 = \"a\" }", 4, "drives 0 to 15"),
        ("drives = [\"a\"]", 4, "{ 0 = \"cpm.dsk\" }"),
        ("drives = { 0 = \"a\", 1 = \"a\" }", 4, "\"a,ro\""),
        ("drives = { 0 = \"../a\" }", 4, "outside the root"),
        ("root = \"../state\"", 4, "absolute path"),
        ("allow = [\"::1\"]", 4, "tcp-listen"),
        ("root = \u{201c}a\u{201d}", 4, "curly quotes"),
        ("link = \"again\"", 4, "duplicate"),
        ("[session.b]\nprotocol = \"fdc\"", 4, "no `link`"),
        ("[session.\"a/b\"]", 4, "cannot be a session name"),
        ("[history]\nmax_size = 500", 5, "\"512 MiB\""),
        ("[history]\nmax_age = \"90\"", 5, "invalid duration"),
        (
            "[scripts]\nexec = [\n\"ls\",\n\"./run\"]",
            7,
            "absolute path",
        ),
    ] {
        let message = parse(format!("{SESSION}{added}"))
            .err()
            .expect(added)
            .to_string();
        assert_has(&message, &format!("retrohost.toml, line {line}: "));
        assert_has(&message, advice);
    }
}

#[test]
fn an_unknown_protocol_waits_for_its_plugin_with_a_suggestion() {
    let config = parse(SESSION.replace("fdc", "fcd")).unwrap();
    assert_has(
        &config.sessions[0]
            .missing_plugin
            .as_ref()
            .unwrap()
            .to_string(),
        "line 2: unknown protocol `fcd`; did you mean `fdc`?",
    );
}

#[test]
fn a_code_page_is_harmless_in_a_comment_and_refused_in_a_value() {
    assert!(parse([b"# f\xfcr\n", SESSION.as_bytes(), b"root = \"a\" # f\xfcr"].concat()).is_ok());
    let error = parse([SESSION.as_bytes(), b"root = \"#f\xfcr\""].concat())
        .err()
        .unwrap();
    assert_has(&error.to_string(), "line 4: this is not UTF-8");
}
