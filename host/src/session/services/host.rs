//! The `Host` of the ABI, from which a plugin gets everything else.

use super::context::Context;
use super::store::StoreKind;
use super::{file, link, store};
use crate::base::time;
use crate::link::MAX_SIDE_LINKS;
use crate::session::run::{Run, StopLevel};
use crate::session::{Links, Session};
use retrohost_plugin_api::Error;
use retrohost_plugin_api::abi::{self, FileBox, HostBox, LinkBox, Outcome, StoreBox};
use retrohost_plugin_api::abi_stable::sabi_trait::TD_Opaque;
use retrohost_plugin_api::abi_stable::std_types::{RSlice, RStr, RString, RVec};
use retrohost_plugin_api::boundary::{self, guard};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

pub fn host(session: Arc<Session>, run: Arc<Run>) -> HostBox {
    HostBox::from_value(HostService(Rc::new(Context::new(session, run))), TD_Opaque)
}

struct HostService(Rc<Context>);

impl abi::Host for HostService {
    fn options(&self) -> Outcome<RString> {
        guard(|| Ok(serde_json::to_string(&self.0.run.options)?.into()))
    }

    fn wait(&self, timeout: u64) -> Outcome<u32> {
        guard(|| self.0.wait(Duration::from_nanos(timeout)))
    }

    fn take_call(&self) -> Outcome<RString> {
        guard(|| match self.0.call() {
            Some(call) => Ok(call.request.as_str().into()),
            None => Err(Error::invalid("no call waits")),
        })
    }

    fn call_cancelled(&self) -> Outcome<bool> {
        guard(|| Ok(self.0.is_call_cancelled() || self.0.run.stop_level() >= StopLevel::Now))
    }

    fn confirm(&self, text: RStr<'_>) -> Outcome<()> {
        guard(|| self.0.confirm(&text))
    }

    fn finish_call(&self, answer: Outcome<RString>) -> Outcome<()> {
        guard(|| {
            let parsed = boundary::result(answer).and_then(|json| Ok(serde_json::from_str(&json)?));
            self.0.finish_call(parsed)
        })
    }

    fn sleep(&self, duration: u64) -> Outcome<()> {
        guard(|| self.0.sleep(Duration::from_nanos(duration)))
    }

    fn elapsed(&self) -> Outcome<u64> {
        guard(|| Ok(boundary::nanos(self.0.began.elapsed())))
    }

    fn now(&self) -> Outcome<i64> {
        guard(|| Ok(time::now()))
    }

    fn utc_offset(&self, moment: i64) -> Outcome<i32> {
        guard(|| Ok(time::local(moment).offset().seconds()))
    }

    fn link(&self) -> Outcome<LinkBox> {
        guard(|| Ok(link::lend(self.0.clone(), None)))
    }

    fn side_link(&self, port_offset: u16) -> Outcome<LinkBox> {
        guard(|| {
            self.0.with_links(|Links { main, sides }, _| {
                if sides.len() == MAX_SIDE_LINKS {
                    return Err(Error::invalid(format!(
                        "a session has at most {MAX_SIDE_LINKS} side links"
                    )));
                }
                sides.push(main.open_side_link(port_offset)?);
                Ok(link::lend(self.0.clone(), Some(sides.len() - 1)))
            })
        })
    }

    fn root(&self) -> Outcome<StoreBox> {
        guard(|| Ok(store::lend(self.0.clone(), StoreKind::Root)))
    }

    fn state(&self) -> Outcome<StoreBox> {
        guard(|| Ok(store::lend(self.0.clone(), StoreKind::State)))
    }

    fn mounted_drives(&self) -> Outcome<RVec<u8>> {
        guard(|| Ok(self.0.session.drives.mounted().into()))
    }

    fn drive(&self, number: u8) -> Outcome<FileBox> {
        guard(|| {
            let disk = self
                .0
                .run
                .use_files(|| self.0.session.drives.disk(number))?;
            Ok(file::lend_disk(self.0.run.clone(), disk))
        })
    }

    fn emit(&self, event: RStr<'_>, path: RSlice<'_, u8>, fields: RStr<'_>) -> Outcome<()> {
        guard(|| self.0.emit(&event, boundary::path(path), &fields))
    }

    fn set_status(&self, key: RStr<'_>, value: RStr<'_>) -> Outcome<()> {
        guard(|| self.0.set_status(&key, &value))
    }

    fn mark_busy(&self) -> Outcome<()> {
        guard(|| self.0.run.use_files(|| Ok(())))
    }

    fn drive_is_assigned(&self, number: u8) -> Outcome<bool> {
        guard(|| Ok(self.0.session.drives.is_assigned(number)))
    }
}
