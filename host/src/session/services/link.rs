//! A link, lent to a plugin.

use super::context::Context;
use crate::link::{Interrupt, Line, Link, deadline_in};
use crate::session::run::{self, StopLevel};
use retrohost_plugin_api::abi::{self, LinkBox, Outcome, flow, link_kind};
use retrohost_plugin_api::abi_stable::sabi_trait::TD_Opaque;
use retrohost_plugin_api::abi_stable::std_types::{RSlice, RSliceMut};
use retrohost_plugin_api::boundary::{guard, nanos};
use retrohost_plugin_api::{Error, Flow, LinkKind, Result};
use std::rc::Rc;
use std::time::Duration;

/// The session's link, or the side link with this index.
pub(super) fn lend(context: Rc<Context>, side: Option<usize>) -> LinkBox {
    LinkBox::from_value(LinkService { context, side }, TD_Opaque)
}

struct LinkService {
    context: Rc<Context>,
    side: Option<usize>,
}

impl LinkService {
    fn with<T>(&self, body: impl FnOnce(&mut Link, &Interrupt<'_>) -> Result<T>) -> Outcome<T> {
        guard(|| {
            self.context.with_links(|links, interrupt| {
                let link = match self.side {
                    Some(index) => links.sides.get_mut(index).ok_or_else(run::stopped)?,
                    None => &mut links.main,
                };
                body(link, interrupt)
            })
        })
    }
}

impl abi::Link for LinkService {
    fn kind(&self) -> Outcome<u32> {
        self.with(|link, _| match link.kind() {
            LinkKind::Tcp => Ok(link_kind::TCP),
            LinkKind::Udp => Ok(link_kind::UDP),
            _ => Ok(link_kind::SERIAL),
        })
    }

    fn connect(&self, timeout: u64) -> Outcome<()> {
        self.with(|link, interrupt| {
            link.connect(deadline_in(Duration::from_nanos(timeout)), interrupt)
        })
    }

    fn disconnect(&self) -> Outcome<()> {
        self.with(|link, _| {
            // Closing a port would help nobody: the machine cannot tell, and its bytes would be
            // lost.
            if link.kind() == LinkKind::Tcp {
                link.disconnect("the plugin closed it");
            }
            Ok(())
        })
    }

    fn receive(&self, mut buffer: RSliceMut<'_, u8>, timeout: u64) -> Outcome<usize> {
        self.with(|link, interrupt| {
            link.receive(
                &mut buffer,
                deadline_in(Duration::from_nanos(timeout)),
                interrupt,
            )
        })
    }

    fn send(&self, data: RSlice<'_, u8>, secret: bool) -> Outcome<()> {
        // Cancelling a call must not cut a frame in half.
        let check = &|| self.context.run.check(StopLevel::Now);
        self.with(|link, interrupt| {
            link.send(
                &data,
                secret,
                &Interrupt {
                    waker: interrupt.waker,
                    check,
                },
            )
        })
    }

    fn drain(&self) -> Outcome<()> {
        self.with(crate::link::Link::drain)
    }

    fn baud(&self) -> Outcome<u32> {
        self.with(|link, _| {
            Ok(if link.kind() == LinkKind::Serial {
                link.line().baud
            } else {
                0
            })
        })
    }

    fn set_baud(&self, baud: u32) -> Outcome<()> {
        self.with(|link, _| match baud {
            0 => Err(Error::invalid("the baud rate must be greater than zero")),
            _ => link.set_line(Line {
                baud,
                ..link.line()
            }),
        })
    }

    fn set_flow(&self, mode: u32) -> Outcome<()> {
        self.with(|link, _| {
            let flow = match mode {
                flow::NONE => Flow::None,
                flow::RTS_CTS => Flow::RtsCts,
                flow::XON_XOFF => Flow::XonXoff,
                _ => {
                    return Err(Error::invalid(format!(
                        "unknown kind of flow control {mode}"
                    )));
                }
            };
            link.set_line(Line {
                flow,
                ..link.line()
            })
        })
    }

    fn noise(&self, bytes: usize) -> Outcome<()> {
        self.with(|link, _| {
            link.noise(bytes);
            Ok(())
        })
    }

    fn input_age(&self) -> Outcome<u64> {
        self.with(|link, _| Ok(nanos(link.input_age())))
    }
}
