//! The Pico W's radio, which also has its LED.

use core::cell::Cell;
use cyw43::{Control, JoinAuth, JoinError, JoinOptions, PowerManagementMode};
use cyw43_pio::PioSpi;
use embassy_futures::join::join3;
use embassy_futures::select::select;
use embassy_net::{DhcpConfig, Stack, StackResources};
use embassy_rp::clocks::RoscRng;
use embassy_rp::gpio::Output;
use embassy_rp::peripherals::PIO1;
use embassy_sync::blocking_mutex::CriticalSectionMutex;
use embassy_time::{Duration, Timer, with_timeout};
use pico_common::led;
use retrohost_virtdisk_bridge::settings::WifiSettings;
use retrohost_virtdisk_bridge::{Network, Security};
use retrohost_virtdisk_wire::spi::WIFI_CONNECTED;
use static_cell::StaticCell;

const JOIN_TIMEOUT: Duration = Duration::from_secs(20);
/// The shortest time between two tries to join.
const REJOIN_DELAY: Duration = Duration::from_secs(3);
/// DHCP, DNS, and the server's two ports.
const SOCKETS: usize = 4;
/// The radio's own pin that has the LED.
const LED_PIN: u8 = 0;

// The stock bridge's numbers for the other Wi-Fi states.
const WIFI_IDLE: u8 = 0;
const WIFI_NETWORK_NOT_FOUND: u8 = 1;
const WIFI_FAILED: u8 = 4;
const WIFI_WRONG_PASSWORD: u8 = 6;
const WIFI_DISCONNECTED: u8 = 7;

static STATE: CriticalSectionMutex<Cell<State>> =
    CriticalSectionMutex::new(Cell::new(State::Starting));

/// How far the bridge has come.
#[derive(Clone, Copy, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum State {
    Starting,
    Unset,
    Joining,
    NoSuchNetwork,
    WrongPassword,
    Refused,
    NoAddress,
    NoSuchServer,
    NoServer,
    Connected,
}

impl State {
    /// The state in words, for the user.
    pub fn description(self) -> &'static str {
        match self {
            Self::Starting => "waiting for the radio; if this stays, the board is not a Pico W",
            Self::Unset => "not set up",
            Self::Joining => "joining the network",
            Self::NoSuchNetwork => "the network was not found; it must be on 2.4 GHz",
            Self::WrongPassword => "the network refused the password",
            Self::Refused => "joining failed; trying again",
            Self::NoAddress => "joined, and waiting for an address from DHCP",
            Self::NoSuchServer => "the server's name is unknown; try its address",
            Self::NoServer => {
                "the control port does not answer; check retrohost's link and `allow`, and the firewall"
            }
            Self::Connected => "connected to retrohost",
        }
    }

    /// The state as the board is told it.
    pub fn network(self) -> Network {
        let wifi = match self {
            Self::Starting | Self::Unset => WIFI_IDLE,
            Self::NoSuchNetwork => WIFI_NETWORK_NOT_FOUND,
            Self::NoSuchServer | Self::NoServer | Self::Connected => WIFI_CONNECTED,
            Self::Refused => WIFI_FAILED,
            Self::WrongPassword => WIFI_WRONG_PASSWORD,
            Self::Joining | Self::NoAddress => WIFI_DISCONNECTED,
        };
        Network {
            wifi,
            has_control: Some(self == Self::Connected),
        }
    }

    fn light(self) -> led::State {
        match self {
            Self::Unset => led::State::Unset,
            Self::Connected => led::State::Ready,
            _ => led::State::Searching,
        }
    }
}

/// The current state.
pub fn state() -> State {
    STATE.lock(Cell::get)
}

pub(crate) fn set_state(state: State) {
    STATE.lock(|present| present.set(state));
}

/// Starts the radio, keeps it in the network, and runs `work` with that.
pub async fn run(
    power: Output<'static>,
    spi: PioSpi<'static, PIO1, 0>,
    settings: &WifiSettings,
    work: impl AsyncFnOnce(Stack<'static>),
) {
    static RADIO: StaticCell<cyw43::State> = StaticCell::new();
    static RESOURCES: StaticCell<StackResources<SOCKETS>> = StaticCell::new();
    let (device, mut control, radio) = cyw43::new(
        RADIO.init_with(cyw43::State::new),
        power,
        spi,
        &cyw43_setup::FW,
        &cyw43_setup::NVRAM,
    )
    .await;
    let network = async {
        control.init(cyw43_setup::CLM).await;
        // Power saving adds up to 100 ms to every sector.
        control
            .set_power_management(PowerManagementMode::None)
            .await;
        let mut dhcp = DhcpConfig::default();
        dhcp.hostname = "retrohost-virtdisk".try_into().ok();
        let config = embassy_net::Config::dhcpv4(dhcp);
        let resources = RESOURCES.init_with(StackResources::new);
        let (stack, mut runner) = embassy_net::new(device, config, resources, RoscRng.next_u64());
        join3(
            runner.run(),
            stay_joined(&mut control, stack, settings),
            work(stack),
        )
        .await
    };
    embassy_futures::join::join(radio.run(), network).await;
}

/// The LED and joining take turns, since both need `control`.
async fn stay_joined(control: &mut Control<'_>, stack: Stack<'_>, settings: &WifiSettings) {
    let mut security = Security::default();
    loop {
        control.gpio_set(LED_PIN, false).await;
        let is_joined = join(control, settings, security).await;
        security = security.next(is_joined);
        let wait = async {
            // The stack may learn of the link a moment after the radio.
            Timer::after(REJOIN_DELAY).await;
            if is_joined {
                stack.wait_link_down().await;
            }
        };
        select(
            wait,
            led::show(
                || state().light(),
                async |is_lit| control.gpio_set(LED_PIN, is_lit).await,
            ),
        )
        .await;
    }
}

/// Tries once to join the network, and returns whether that worked.
async fn join(control: &mut Control<'_>, settings: &WifiSettings, security: Security) -> bool {
    if !settings.is_complete() {
        set_state(State::Unset);
        return false;
    }
    // The reason for a failure stays in view during the next try.
    if state() == State::Starting || state().network().wifi == WIFI_CONNECTED {
        set_state(State::Joining);
    }
    let options = match settings.password.as_bytes() {
        [] => JoinOptions::new_open(),
        password => {
            let mut options = JoinOptions::new(password);
            options.auth = match security {
                Security::Mixed => JoinAuth::Wpa2Wpa3,
                Security::Wpa2 => JoinAuth::Wpa2,
            };
            options
        }
    };
    control.leave().await;
    let state = match with_timeout(JOIN_TIMEOUT, control.join(&settings.network, options)).await {
        Ok(Ok(())) => State::NoAddress,
        Ok(Err(JoinError::NetworkNotFound)) => State::NoSuchNetwork,
        Ok(Err(JoinError::AuthenticationFailure)) => State::WrongPassword,
        Ok(Err(JoinError::JoinFailure(_))) | Err(_) => State::Refused,
    };
    set_state(state);
    state == State::NoAddress
}
