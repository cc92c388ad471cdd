//! Raw transfers, for emulators and tests: each frame is a length and the console's bytes. The
//! reply is as many bytes, with no length.

use crate::files::Files;
use retrohost_mmce_core::{Device, poll_once};
use retrohost_plugin_api::{Link, LinkKind, Result};
use std::time::Duration;

/// Silence that ends a frame which has begun, on a line that can lose bytes or add them.
const SERIAL_GAP: Duration = Duration::from_secs(1);

/// The bytes of a frame's little-endian length.
const PREFIX: usize = 2;

/// The size of the frame that `input` starts with, or of the prefix while that is incomplete.
fn size_of_frame(input: &[u8]) -> usize {
    match input.first_chunk() {
        Some(&length) => PREFIX + usize::from(u16::from_le_bytes(length)),
        None => PREFIX,
    }
}

/// Answers all frames that have come, in one piece.
pub fn serve(device: &mut Device<Files>, link: &mut Link) -> Result<()> {
    // On TCP the rest of a frame is sure to come, however long an emulator is paused. The host
    // waits for it.
    let is_lossy = link.kind() == LinkKind::Serial;
    let gap = if is_lossy { SERIAL_GAP } else { Duration::ZERO };
    let needed = size_of_frame(link.peek(PREFIX, gap)?);
    let is_complete = link.buffered().len() >= PREFIX && link.peek(needed, gap)?.len() >= needed;
    if !is_complete {
        if is_lossy {
            link.discard(needed)?;
        }
        return Ok(());
    }
    let mut replies = Vec::new();
    while let Some(frame) = link.buffered().get(..size_of_frame(link.buffered())) {
        let start = replies.len();
        replies.extend_from_slice(&frame[PREFIX..]);
        link.consume(frame.len());
        poll_once(device.transfer(&mut replies[start..]));
    }
    if !replies.is_empty() {
        link.send(&replies)?;
    }
    Ok(())
}
