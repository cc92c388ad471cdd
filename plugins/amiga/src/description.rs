//! The plugin's options, events and methods, as the host shows and checks them.

use retrohost_plugin_api::{Description, Flow, Method, Parameter};
use std::time::Duration;

/// Time for a `put` to delete its temporary file.
const STOP_GRACE: Duration = Duration::from_secs(5);

pub fn describe() -> Description {
    let mut description =
        Description::new("Amiga: files and disk images, through Amiga Explorer or FTS4")
            .baud(19_200)
            .flow(Flow::RtsCts)
            .stop_grace(STOP_GRACE)
            .event(
                "warning",
                "An entry was skipped, or may give trouble later: message",
            )
            .option(Parameter::switch(
                "overwrite",
                "Lets `put` replace files, add to a directory and write images",
            ))
            .option(Parameter::switch(
                "delete",
                "Lets `sync` delete local files that are gone from the Amiga",
            ))
            .option(
                Parameter::secret("password", "The password of AExplorer, on TCP")
                    .default("AExplorer"),
            )
            .option(
                Parameter::number("timeout", 0.1..=3600.0, "Seconds to wait for a reply")
                    .default(30),
            )
            .option(
                Parameter::integer("retries", 0..=100, "How often one frame is sent again")
                    .default(5),
            );
    for method in methods() {
        description = description.method(method);
    }
    description
}

fn methods() -> Vec<Method> {
    let remote = |name| Parameter::text(name, "A path on the Amiga, such as DH0:S");
    let local = || Parameter::text("local", "A path in the root");
    vec![
        Method::new(
            "volumes",
            "List the volumes, and the images of disks and ROM",
        ),
        Method::new("ls", "List a directory").argument(remote("path")),
        Method::new("du", "Add up what is in a directory").argument(remote("path")),
        Method::new("get", "Fetch a file, a tree or an image")
            .argument(remote("remote"))
            .argument(local()),
        Method::new("sync", "Fetch what is new or has changed")
            .argument(remote("remote"))
            .argument(local()),
        Method::new("put", "Send a file, a tree or an image")
            .argument(local())
            .argument(remote("remote")),
        Method::new("rm", "Delete a file or a whole tree").argument(remote("path")),
        Method::new("mkdir", "Make a directory").argument(remote("path")),
        Method::new("rename", "Rename a file or a directory")
            .argument(remote("path"))
            .argument(Parameter::text(
                "newname",
                "The new name, without a directory",
            )),
        Method::new("mv", "Move into a directory")
            .argument(remote("path"))
            .argument(remote("dir")),
        Method::new("cp", "Copy into a directory")
            .argument(remote("path"))
            .argument(remote("dir")),
        Method::new("attr", "Set the flags, and optionally the comment")
            .argument(remote("path"))
            .argument(Parameter::text(
                "flags",
                "The protection flags, such as ----rwed",
            ))
            .argument(Parameter::text("comment", "If omitted, the old comment stays").optional()),
        Method::new("format", "Erase a disk")
            .argument(Parameter::text("device", "Such as DF1:"))
            .argument(Parameter::text("name", "Its new label")),
    ]
}
