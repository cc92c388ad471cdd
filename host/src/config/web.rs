//! `[web]`.

use super::table::Item;
use crate::web::WebSettings;
use retrohost_plugin_api::{Error, Result};
use std::net::{Ipv4Addr, SocketAddr};

pub fn read(web: Item<'_>) -> Result<WebSettings> {
    let [listen, names, max_upload, notice] =
        web.table()?
            .pick(["listen", "names", "max_upload", "notice"])?;
    let name = |item: Item<'_>| match item.text()? {
        name if name.is_empty() || name.contains([':', '/']) => {
            Err(item.error("write the name alone, as in \"pi.example.org\""))
        }
        name => Ok(name.to_ascii_lowercase()),
    };
    let defaults = WebSettings::default();
    Ok(WebSettings {
        listen: listen.map_or(Ok(defaults.listen), |item| item.parse(parse_address))?,
        names: names
            .into_iter()
            .flat_map(Item::list)
            .map(name)
            .collect::<Result<_>>()?,
        max_upload: max_upload.map_or(Ok(defaults.max_upload), |item| item.size(0))?,
        notice: notice.map(Item::text).transpose()?.map(Into::into),
    })
}

fn parse_address(text: &str) -> Result<SocketAddr> {
    let text = text.trim();
    let port = text
        .strip_prefix("localhost:")
        .unwrap_or(text)
        .parse::<u16>();
    port.map(|port| (Ipv4Addr::LOCALHOST, port).into()).or_else(|_| text.parse()).map_err(|_| {
        Error::invalid(
            "write \"127.0.0.1:8086\" for this computer alone, or \"0.0.0.0:8086\" for your network",
        )
    })
}
