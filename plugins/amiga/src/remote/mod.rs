//! The Amiga's side. Each layer uses the one before: [`channel`] carries frames, [`conversation`]
//! holds single operations, [`place`] finds things, and [`tree`] and [`manage`] work on them.

mod channel;
mod conversation;
mod manage;
mod place;
mod tree;

pub use conversation::{Amiga, ConversationOptions, Existing, FTS4_SURELY_WHOLE};
pub use place::{Listing, MAX_PATH_LENGTH, Place};
pub use tree::{MAX_ENTRIES, Node, Tree};
