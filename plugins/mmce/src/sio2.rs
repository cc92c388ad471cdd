//! Raw transfers, for emulators and tests: a length, and the console's bytes. The reply is as many.

use crate::library::Library;
use retrohost_mmce_core::{Device, at_once};
use retrohost_plugin_api::{Link, LinkKind, Result};
use std::time::Duration;

/// Silence that ends a frame which has begun, on a line that can lose bytes or add them.
const SERIAL_GAP: Duration = Duration::from_secs(1);

fn size_of_frame(input: &[u8]) -> usize {
    2 + input
        .first_chunk()
        .map_or(0, |&length| u16::from_le_bytes(length).into())
}

/// Answers all frames that have come, in one piece.
pub fn serve(device: &mut Device<Library>, link: &mut Link) -> Result<()> {
    // On TCP the rest of a frame is sure to come, however long an emulator is paused. The host waits for it.
    let is_lossy = link.kind() == LinkKind::Serial;
    let gap = if is_lossy { SERIAL_GAP } else { Duration::ZERO };
    let needed = size_of_frame(link.peek(2, gap)?);
    if link.buffered().len() < 2 || link.peek(needed, gap)?.len() < needed {
        return if is_lossy {
            link.discard(needed)
        } else {
            Ok(())
        };
    }
    let mut replies = Vec::new();
    while let Some(frame) = link.buffered().get(..size_of_frame(link.buffered())) {
        let start = replies.len();
        replies.extend_from_slice(&frame[2..]);
        link.consume(frame.len());
        at_once(device.transfer(&mut replies[start..]));
    }
    if replies.is_empty() {
        Ok(())
    } else {
        link.send(&replies)
    }
}
