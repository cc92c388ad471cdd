use super::floor::{Echo, synced_write};
use super::{compare, mebibytes, report};
use retrohost_harness::altair::{Altair, TRACK, floppy};
use retrohost_harness::{Wire, World, noise};

pub fn measure(world: &World) {
    let (wire, port) = Wire::pty();
    world.put("disks/a.dsk", floppy(0));
    let serve = world.start(&format!("serve fdc --link {} --root disks --drive 0=a.dsk", port.display()));
    let (altair, echo, data) = (Altair(wire), Echo::new(), noise(1, TRACK));
    let mut sync = synced_write(world, TRACK);
    altair.stat();
    compare("STAT", 5000, |_| _ = altair.stat(), "an echo", || echo.exchange(10));
    compare("track read", 2000, |n| drop(altair.read(0, (n % 77) as u16)), "an echo", || echo.exchange(10));
    compare(
        "track write, history on",
        1000,
        |n| altair.write(0, (n % 77) as u16, &data),
        "an echo and a synced write",
        || {
            echo.exchange(10);
            sync();
        },
    );
    report("resident memory of `serve`", mebibytes(serve.figure("VmRSS")));
}
