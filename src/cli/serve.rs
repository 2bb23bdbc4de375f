//! `despread serve`: the flags, the start and the shutdown.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use bytesize::ByteSize;
use clap::builder::RangedU64ValueParser;
use tokio::time::timeout;
use tracing::level_filters::LevelFilter;

use super::logging::{Format, Log};
use super::signals::{Signal, Signals};
use super::{health, units};
use crate::api::Limits;
use crate::server::dispatch::{self, ApiKey, Service};
use crate::server::http::FIRST_REQUEST;
use crate::server::listener::{self, Server};

pub(super) const EXAMPLES: &str =
    "Examples:\n  despread serve\n  despread serve --listen 0.0.0.0:8080 --api-key-file key.txt --log-format json";

/// How long the errors of aborted work get to reach their clients.
const LAST_WORDS: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub(super) struct Serve {
    /// Where to listen. 0.0.0.0:8080 opens the service to other machines
    #[arg(long, env = "DESPREAD_LISTEN", value_name = "ADDRESS")]
    #[arg(default_value = units::DEFAULT_ADDRESS, value_parser = units::address)]
    listen: SocketAddr,
    /// Threads that detect and simulate [default: the cores that the CPU quota allows]
    #[arg(long, env = "DESPREAD_WORKERS", value_name = "N", value_parser = count(1, 4096))]
    workers: Option<usize>,
    /// Requests that may wait for a worker; more get 503
    #[arg(long, env = "DESPREAD_QUEUE", value_name = "N", default_value_t = 256, value_parser = count(0, 1 << 20))]
    queue: usize,
    /// Require this key on every route under /v1
    #[arg(long, env = "DESPREAD_API_KEY", value_name = "KEY", hide_env_values = true)]
    api_key: Option<String>,
    /// Read the key from a file, which keeps it out of the process list
    #[arg(long, env = "DESPREAD_API_KEY_FILE", value_name = "FILE", conflicts_with = "api_key")]
    api_key_file: Option<PathBuf>,
    /// How log lines on standard error are written
    #[arg(long, env = "DESPREAD_LOG_FORMAT", value_name = "FORMAT", default_value = "text", ignore_case = true)]
    log_format: Format,
    /// off, error, warn, info (a line a request) or debug (probes too)
    #[arg(long, env = "DESPREAD_LOG_LEVEL", value_name = "LEVEL", default_value = "info")]
    log_level: LevelFilter,
    #[command(flatten)]
    sizes: Sizes,
    #[command(flatten)]
    times: Times,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Limits")]
struct Sizes {
    /// The largest request body
    #[arg(long, env = "DESPREAD_MAX_BODY", value_name = "SIZE")]
    #[arg(default_value_t = bytes(Limits::DEFAULT.max_body), value_parser = units::size)]
    max_body: ByteSize,
    /// The largest reply, reckoning every number at its longest
    #[arg(long, env = "DESPREAD_MAX_REPLY", value_name = "SIZE")]
    #[arg(default_value_t = bytes(Limits::DEFAULT.max_reply), value_parser = units::size)]
    max_reply: ByteSize,
    /// The most working memory of one request
    #[arg(long, env = "DESPREAD_MAX_MEMORY", value_name = "SIZE")]
    #[arg(default_value_t = bytes(Limits::DEFAULT.max_memory), value_parser = units::size)]
    max_memory: ByteSize,
    /// The most multiply-adds of one detection
    #[arg(long, env = "DESPREAD_MAX_WORK", value_name = "N")]
    #[arg(default_value_t = Limits::DEFAULT.max_work, value_parser = units::operations)]
    max_work: f64,
    /// The most multiply-adds of one simulation
    #[arg(long, env = "DESPREAD_MAX_SIMULATION_WORK", value_name = "N")]
    #[arg(default_value_t = Limits::DEFAULT.max_simulation_work, value_parser = units::operations)]
    max_simulation_work: f64,
    /// Simulations that may run at once
    #[arg(long, env = "DESPREAD_MAX_SIMULATIONS", value_name = "N", default_value_t = 8, value_parser = count(0, 256))]
    max_simulations: usize,
    /// Bytes of request bodies held at once, and again of replies [default: 4 times --max-body, at least 256 MiB]
    #[arg(long, env = "DESPREAD_MAX_IN_FLIGHT", value_name = "SIZE", value_parser = units::size)]
    max_in_flight: Option<ByteSize>,
    /// Connections that may be open
    #[arg(long, env = "DESPREAD_MAX_CONNECTIONS", value_name = "N")]
    #[arg(default_value_t = 1024, value_parser = count(1, 1 << 20))]
    max_connections: usize,
    /// Memory for prepared codes; 0 keeps none
    #[arg(long, env = "DESPREAD_CACHE_SIZE", value_name = "SIZE", default_value = "256MiB", value_parser = units::size)]
    cache_size: ByteSize,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Times")]
struct Times {
    /// A request's deadline; past it, 504
    #[arg(long, env = "DESPREAD_TIMEOUT", value_name = "SECONDS", default_value = "600", value_parser = units::timeout)]
    timeout: Duration,
    /// How long a client may take over the head of a request
    #[arg(long, env = "DESPREAD_HEADER_TIMEOUT", value_name = "SECONDS")]
    #[arg(default_value = "10", value_parser = units::timeout)]
    header_timeout: Duration,
    /// How long a client may pause in sending a body or reading a reply [default: --header-timeout]
    #[arg(long, env = "DESPREAD_STALL_TIMEOUT", value_name = "SECONDS", value_parser = units::timeout)]
    stall_timeout: Option<Duration>,
    /// How long an idle connection is kept. Keep it above the load balancer's
    #[arg(long, env = "DESPREAD_KEEP_ALIVE", value_name = "SECONDS")]
    #[arg(default_value = "75", value_parser = units::timeout)]
    keep_alive: Duration,
    /// After SIGTERM, how long to go on accepting requests while /readyz fails
    #[arg(long, env = "DESPREAD_DRAIN_DELAY", value_name = "SECONDS", default_value = "3", value_parser = units::delay)]
    drain_delay: Duration,
    /// After the drain delay, how long accepted work has to finish
    #[arg(long, env = "DESPREAD_GRACE_PERIOD", value_name = "SECONDS")]
    #[arg(default_value = "20", value_parser = units::delay)]
    grace_period: Duration,
}

fn count(least: u64, most: u64) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(least..=most)
}

fn bytes(count: usize) -> ByteSize {
    ByteSize(count as u64)
}

impl Serve {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        let settings = self.service_settings()?;
        // Moving bytes takes half as long as working on them, or as long in a crowd, whose buffers do not stay cached.
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(settings.workers / 2 + 1)
            .thread_name("network")
            // New connections, probes among them, wait in this queue. By default a busy thread all but ignores it.
            .global_queue_interval(2)
            .enable_all()
            .build()?;
        let service = Service::start(settings)?;
        let log = Log::start(self.log_format, self.log_level)?;
        let served = runtime.block_on(self.serve(service));
        runtime.shutdown_background();
        log.flush();
        served.map(|()| ExitCode::SUCCESS)
    }

    async fn serve(&self, service: Arc<Service>) -> anyhow::Result<()> {
        let Times { header_timeout, stall_timeout, keep_alive, drain_delay, grace_period, .. } = self.times;
        let stall_timeout = stall_timeout.unwrap_or(header_timeout);
        let settings = listener::Settings {
            max_connections: self.sizes.max_connections,
            header_timeout,
            stall_timeout,
            keep_alive,
        };
        let mut signals = Signals::new()?;
        let server = Server::bind(self.listen, Arc::clone(&service), settings)
            .with_context(|| format!("cannot listen on {} (choose another address with --listen)", self.listen))?;
        self.announce(server.address()?, &service);

        let drained = async {
            let signal = signals.next().await;
            service.drain();
            tracing::info!("draining");
            // Whoever presses Ctrl-C has no load balancer to wait for.
            if signal == Signal::Terminate {
                let _ = timeout(drain_delay, signals.next()).await;
            }
        };
        let connections = server.serve_until(drained).await;
        tokio::select! {
            biased;
            () = connections.wait() => {}
            _ = timeout(grace_period, signals.next()) => {
                tracing::warn!(connections = connections.len(), "ending unfinished work");
                service.abort();
                let _ = timeout(LAST_WORDS, connections.wait()).await;
            }
        }
        tracing::info!("stopped");
        Ok(())
    }

    fn announce(&self, address: SocketAddr, service: &Service) {
        let info = service.info();
        let url = format!("http://{}", health::reachable(address));
        let keyed = self.api_key.is_some() || self.api_key_file.is_some();
        let key = if keyed { r#" -H "Authorization: Bearer $KEY""# } else { "" };
        let example = format!("curl {url}/v1/detect{key} -d '{FIRST_REQUEST}'");
        let version = info.version;
        let workers = info.workers;
        let kernel = info.instruction_set;
        if self.log_format == Format::Json {
            tracing::info!(%address, version, workers, kernel, example, "listening");
        } else {
            let banner = format!(
                "despread {version} is listening on http://{address} (workers: {workers}, kernel: {kernel}). Try:\n\n  \
                 {example}\n\nThe API is described at {url}/docs\n"
            );
            // A closed standard output is no reason not to serve.
            let _ = io::stdout().write_all(banner.as_bytes());
        }
        if !keyed && !address.ip().is_loopback() {
            tracing::warn!("anyone who can reach this address can use the service; consider --api-key-file");
        }
    }

    fn service_settings(&self) -> anyhow::Result<dispatch::Settings> {
        let Sizes { max_body, max_reply, max_memory, max_work, max_simulation_work, max_simulations, .. } = self.sizes;
        let max_in_flight = self.sizes.max_in_flight.unwrap_or(ByteSize(max_body.0.saturating_mul(4).max(256 << 20)));
        ensure!(
            max_in_flight >= max_body,
            "--max-in-flight is {max_in_flight}, so a body of --max-body, {max_body}, could never be read; \
             raise the one or lower the other"
        );
        let size = |size: ByteSize| usize::try_from(size.0).unwrap_or(usize::MAX);
        Ok(dispatch::Settings {
            workers: self.workers.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from)),
            queue: self.queue,
            timeout: self.times.timeout,
            limits: Limits {
                max_body: size(max_body),
                max_reply: size(max_reply),
                max_memory: size(max_memory),
                max_work,
                max_simulation_work,
                ..Limits::DEFAULT
            },
            max_in_flight: size(max_in_flight),
            max_simulations,
            cache_size: size(self.sizes.cache_size),
            api_key: self.read_api_key()?,
        })
    }

    fn read_api_key(&self) -> anyhow::Result<Option<ApiKey>> {
        let key = match (&self.api_key, &self.api_key_file) {
            (Some(key), _) => key.clone(),
            (None, Some(path)) => {
                let bytes =
                    std::fs::read(path).with_context(|| format!("cannot read the API key in {}", path.display()))?;
                // Honours a byte-order mark, which Windows editors and PowerShell write.
                encoding_rs::UTF_8.decode(&bytes).0.into_owned()
            }
            (None, None) => return Ok(None),
        };
        // An empty key is most likely a secret that failed to arrive, so it must not mean "no key".
        let key = key.trim();
        ensure!(!key.is_empty(), "the API key is empty; give one, or leave the setting out to serve without");
        ensure!(!key.contains(char::is_control), "the API key has several lines or a control character; give one line");
        Ok(Some(ApiKey::new(key.as_bytes())))
    }
}
