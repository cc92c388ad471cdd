//! The host and link that a plugin sees under the test kit.

use super::Raised;
use super::world::{Stage, World};
use crate::abi::{self, FileBox, HostBox, LinkBox, Outcome, StoreBox, link_kind, wake};
use crate::boundary::{self, guard, nanos, parse_report, result};
use crate::path::normalize;
use crate::{Error, ErrorKind, LinkKind, Result};
use abi_stable::sabi_trait::TD_Opaque;
use abi_stable::std_types::{RSlice, RSliceMut, RStr, RString, RVec};
use std::sync::Arc;
use std::time::Duration;

/// 2024-02-29 12:00 UTC.
const START_OF_TIME: Duration = Duration::from_secs(1_709_208_000);

pub(super) fn host(stage: Arc<Stage>) -> HostBox {
    HostBox::from_value(TestHost(stage), TD_Opaque)
}

fn stopped() -> Error {
    Error::new(ErrorKind::Stopped, "the session is stopping")
}

/// The error with which any wait has to end now.
fn interruption(world: &mut World) -> Option<Error> {
    if world.stops_at.is_some_and(|time| world.now >= time) {
        Some(stopped())
    } else {
        std::mem::take(&mut world.cancel_unreported)
            .then(|| Error::new(ErrorKind::Cancelled, "cancelled"))
    }
}

fn disconnection(world: &World) -> Option<Error> {
    (!world.notices.is_empty()).then(|| Error::new(ErrorKind::Disconnected, "the connection ended"))
}

struct TestHost(Arc<Stage>);

impl TestHost {
    fn with<T>(&self, body: impl FnOnce(&mut World) -> Result<T>) -> Outcome<T> {
        guard(|| body(&mut self.0.world()))
    }
}

impl abi::Host for TestHost {
    fn options(&self) -> Outcome<RString> {
        self.with(|world| Ok(serde_json::to_string(&world.options)?.into()))
    }

    fn wait(&self, timeout: u64) -> Outcome<u32> {
        let ready = |world: &mut World| {
            world.cancel_unreported = false;
            if world.stops_at.is_some() {
                return Some(Err(stopped()));
            }
            if let Some(notice) = world.notices.pop_front() {
                return Some(Ok(notice));
            }
            if world.call.is_some() {
                return Some(Ok(wake::CALL));
            }
            if !world.to_plugin.is_empty() {
                return Some(Ok(wake::INPUT));
            }
            None
        };
        guard(|| {
            self.0
                .block(Duration::from_nanos(timeout), ready)
                .unwrap_or(Ok(wake::TIMEOUT))
        })
    }

    fn take_call(&self) -> Outcome<RString> {
        self.with(|world| {
            let call = world
                .call
                .take()
                .ok_or_else(|| Error::invalid("no call waits"))?;
            world.is_in_call = true;
            Ok(call.into())
        })
    }

    fn call_cancelled(&self) -> Outcome<bool> {
        self.with(|world| Ok(world.cancelled))
    }

    fn confirm(&self, text: RStr<'_>) -> Outcome<()> {
        self.with(|world| {
            world.questions.push(text.into());
            Ok(())
        })
    }

    fn finish_call(&self, answer: Outcome<RString>) -> Outcome<()> {
        self.with(|world| {
            world.answer = Some(result(answer).and_then(|text| Ok(serde_json::from_str(&text)?)));
            world.cancelled = false;
            world.is_in_call = false;
            Ok(())
        })
    }

    fn sleep(&self, duration: u64) -> Outcome<()> {
        guard(|| {
            self.0
                .block(Duration::from_nanos(duration), interruption)
                .map_or(Ok(()), Err)
        })
    }

    fn elapsed(&self) -> Outcome<u64> {
        self.with(|world| Ok(nanos(world.now)))
    }

    fn now(&self) -> Outcome<i64> {
        self.with(|world| Ok(nanos(START_OF_TIME + world.now) as i64))
    }

    fn utc_offset(&self, _: i64) -> Outcome<i32> {
        guard(|| Ok(0))
    }

    fn link(&self) -> Outcome<LinkBox> {
        guard(|| {
            Ok(LinkBox::from_value(
                TestLink {
                    stage: self.0.clone(),
                    side: false,
                },
                TD_Opaque,
            ))
        })
    }

    fn side_link(&self, _: u16) -> Outcome<LinkBox> {
        self.with(|world| match world.kind {
            LinkKind::Tcp => Ok(LinkBox::from_value(
                TestLink {
                    stage: self.0.clone(),
                    side: true,
                },
                TD_Opaque,
            )),
            _ => Err(Error::new(
                ErrorKind::Unsupported,
                "only a tcp-listen link can have a second port",
            )),
        })
    }

    fn root(&self) -> Outcome<StoreBox> {
        self.with(|world| Ok(StoreBox::from_value(world.root.clone(), TD_Opaque)))
    }

    fn state(&self) -> Outcome<StoreBox> {
        self.with(|world| Ok(StoreBox::from_value(world.state.clone(), TD_Opaque)))
    }

    fn mounted_drives(&self) -> Outcome<RVec<u8>> {
        self.with(|world| Ok(world.drives.keys().copied().collect()))
    }

    fn drive(&self, number: u8) -> Outcome<FileBox> {
        self.with(|world| match world.drives.get(&number) {
            Some(disk) => Ok(FileBox::from_value(disk.clone(), TD_Opaque)),
            None => Err(Error::new(
                ErrorKind::NotFound,
                format!("drive {number} is empty"),
            )),
        })
    }

    fn emit(&self, event: RStr<'_>, path: RSlice<'_, u8>, fields: RStr<'_>) -> Outcome<()> {
        self.with(|world| {
            let name = world.description.event_name(&event)?;
            world.events.push(Raised {
                name,
                path: normalize(boundary::path(path))?,
                fields: parse_report(&fields)?,
            });
            Ok(())
        })
    }

    fn set_status(&self, key: RStr<'_>, value: RStr<'_>) -> Outcome<()> {
        self.with(|world| {
            world.status.insert(key.to_string(), parse_report(&value)?);
            Ok(())
        })
    }

    fn mark_busy(&self) -> Outcome<()> {
        guard(|| Ok(()))
    }

    fn drive_is_assigned(&self, number: u8) -> Outcome<bool> {
        self.with(|world| {
            Ok(world.drives.contains_key(&number) || world.missing_images.contains(&number))
        })
    }
}

/// The link, or with `side` a second one that only collects what is sent.
struct TestLink {
    stage: Arc<Stage>,
    side: bool,
}

impl TestLink {
    fn change(&self, body: impl FnOnce(&mut World)) -> Outcome<()> {
        guard(|| {
            if !self.side {
                body(&mut self.stage.world());
            }
            Ok(())
        })
    }
}

impl abi::Link for TestLink {
    fn kind(&self) -> Outcome<u32> {
        guard(|| match self.stage.world().kind {
            LinkKind::Serial => Ok(link_kind::SERIAL),
            LinkKind::Tcp => Ok(link_kind::TCP),
            LinkKind::Udp => Ok(link_kind::UDP),
        })
    }

    fn connect(&self, _: u64) -> Outcome<()> {
        self.change(|world| world.notices.clear())
    }

    fn disconnect(&self) -> Outcome<()> {
        self.change(World::drop_connection)
    }

    fn receive(&self, mut buffer: RSliceMut<'_, u8>, timeout: u64) -> Outcome<usize> {
        let ready = |world: &mut World| {
            if let Some(error) = interruption(world).or_else(|| disconnection(world)) {
                return Some(Err(error));
            }
            if self.side {
                return None;
            }
            let mut bytes = world.to_plugin.pop_front()?;
            let rest = bytes.split_off(bytes.len().min(buffer.len()));
            if !rest.is_empty() && world.kind != LinkKind::Udp {
                world.to_plugin.push_front(rest);
            }
            buffer[..bytes.len()].copy_from_slice(&bytes);
            Some(Ok(bytes.len()))
        };
        guard(|| {
            self.stage
                .block(Duration::from_nanos(timeout), ready)
                .unwrap_or(Ok(0))
        })
    }

    fn send(&self, data: RSlice<'_, u8>, _: bool) -> Outcome<()> {
        guard(|| {
            let mut world = self.stage.world();
            if self.side {
                world.to_side.extend_from_slice(&data);
                return Ok(());
            }
            if let Some(error) = disconnection(&world) {
                return Err(error);
            }
            world.to_machine.push(data.to_vec());
            Ok(())
        })
    }

    fn drain(&self) -> Outcome<()> {
        guard(|| Ok(()))
    }

    fn baud(&self) -> Outcome<u32> {
        guard(|| Ok(self.stage.world().baud))
    }

    fn set_baud(&self, baud: u32) -> Outcome<()> {
        self.change(|world| {
            world.baud = if world.kind == LinkKind::Serial {
                baud
            } else {
                0
            }
        })
    }

    fn set_flow(&self, _: u32) -> Outcome<()> {
        guard(|| Ok(()))
    }

    fn noise(&self, bytes: usize) -> Outcome<()> {
        self.change(|world| world.discarded += bytes)
    }

    fn input_age(&self) -> Outcome<u64> {
        guard(|| {
            let world = self.stage.world();
            Ok(nanos(world.now.saturating_sub(world.input_arrived)))
        })
    }
}
