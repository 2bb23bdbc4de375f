//! Just enough gRPC to stall, to stop reading and to send what no stub would.

use axum::http::{HeaderMap, Request};
use bytes::{Buf, Bytes, BytesMut};
use h2::client::{ResponseFuture, SendRequest};
use prost::Message;
use tokio::task::JoinHandle;
use tonic::Status;

use crate::client::PATIENCE;
use crate::server::Server;

#[allow(dead_code, missing_docs, clippy::large_enum_variant)]
pub mod proto {
    tonic::include_proto!("despread.v1");
}

pub struct Channel(SendRequest<Bytes>, JoinHandle<Result<(), h2::Error>>);

pub struct Call {
    outbox: h2::SendStream<Bytes>,
    head: Option<ResponseFuture>,
    inbox: Option<h2::RecvStream>,
    received: BytesMut,
}

impl Channel {
    pub async fn open(server: &Server) -> Self {
        Self::with_window(server, 65_535).await
    }

    /// A channel on which the server may send only `window` bytes of a reply ahead of their being read.
    pub async fn with_window(server: &Server, window: u32) -> Self {
        let socket = tokio::net::TcpStream::connect(&server.address).await.unwrap();
        socket.set_nodelay(true).unwrap();
        let mut client = h2::client::Builder::new();
        client.initial_window_size(window).initial_connection_window_size(1 << 24);
        let (requests, connection) = client.handshake(socket).await.unwrap();
        Self(requests, tokio::spawn(connection))
    }

    pub fn is_open(&self) -> bool {
        !self.1.is_finished()
    }

    pub async fn await_hang_up(self) {
        assert!(tokio::time::timeout(PATIENCE, self.1).await.is_ok(), "still connected");
    }

    pub async fn call(&self, method: &str, headers: &[(&str, &str)]) -> Call {
        let request = Request::post(format!("http://test/despread.v1.Despread/{method}"));
        let headers = headers.iter().chain(&[("content-type", "application/grpc")]);
        let request = headers.fold(request, |request, (name, value)| request.header(*name, *value)).body(()).unwrap();
        self.begin(request).await
    }

    pub async fn begin(&self, request: Request<()>) -> Call {
        let (head, outbox) = self.0.clone().ready().await.unwrap().send_request(request, false).unwrap();
        Call { outbox, head: Some(head), inbox: None, received: BytesMut::new() }
    }
}

pub fn framed(message: &impl Message) -> Vec<u8> {
    [&[0], &(message.encoded_len() as u32).to_be_bytes()[..], &message.encode_to_vec()].concat()
}

impl Call {
    /// Queues bytes, however many the server is ready for. It may have ended the call already.
    pub fn write(&mut self, bytes: Vec<u8>, last: bool) -> &mut Self {
        let _ = self.outbox.send_data(bytes.into(), last);
        self
    }

    pub fn send(&mut self, message: &impl Message) -> &mut Self {
        self.write(framed(message), false)
    }

    pub fn close(&mut self) -> &mut Self {
        self.write(Vec::new(), true)
    }

    /// The next message, or the status after the last.
    pub async fn next<M: Message + Default>(&mut self) -> Result<M, Status> {
        tokio::time::timeout(PATIENCE, self.receive()).await.unwrap().map(|bytes| M::decode(bytes).unwrap())
    }

    async fn receive(&mut self) -> Result<Bytes, Status> {
        let status = |headers: &HeaderMap| Status::from_header_map(headers);
        if let Some(head) = self.head.take() {
            let response = head.await.unwrap();
            status(response.headers()).map_or(Ok(()), Err)?;
            self.inbox = Some(response.into_body());
        }
        let inbox = self.inbox.as_mut().unwrap();
        loop {
            if let Some(length) = self.received.get(1..5).map(|mut length| length.get_u32() as usize)
                && self.received.len() >= 5 + length
            {
                return Ok(self.received.split_to(5 + length).freeze().slice(5..));
            }
            let Some(bytes) = inbox.data().await.map(Result::unwrap) else {
                return Err(status(&inbox.trailers().await.unwrap().unwrap()).unwrap());
            };
            inbox.flow_control().release_capacity(bytes.len()).unwrap();
            self.received.extend_from_slice(&bytes);
        }
    }
}
