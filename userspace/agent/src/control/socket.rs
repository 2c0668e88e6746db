//! The control socket, and the messages of one connection.

use std::{
    fs,
    os::unix::fs::FileTypeExt,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, anyhow, ensure};
use rustix::{fs::Mode, process::umask};
use serde::de::DeserializeOwned;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{
        UnixListener, UnixStream,
        unix::{OwnedReadHalf, OwnedWriteHalf},
    },
    sync::mpsc,
    time::timeout,
};
use xorfib_protocol::{HEADER_BYTES, Reply, body_len, decode, encode};

/// A client has this long for each message that it sends.
const READ_TIME: Duration = Duration::from_secs(5);
const SIGN_OF_LIFE: Duration = Duration::from_secs(2);

/// Removes its file when it is dropped.
pub struct Socket {
    pub listener: UnixListener,
    path: PathBuf,
}

impl Socket {
    pub fn bind(path: &Path) -> Result<Self> {
        let listener = listen(path).with_context(|| format!("socket {}", path.display()))?;
        Ok(Self { listener, path: path.to_owned() })
    }
}

fn listen(path: &Path) -> Result<UnixListener> {
    path.parent().map(fs::create_dir_all).transpose()?;
    if let Ok(found) = fs::symlink_metadata(path) {
        ensure!(found.file_type().is_socket(), "it exists and is no socket; choose another path");
        ensure!(
            std::os::unix::net::UnixStream::connect(path).is_err(),
            "another fibd is using it; stop that one first, or choose another --name"
        );
        fs::remove_file(path)?;
    }
    // The mode is right from the first moment. No other thread is running yet.
    let usual = umask(Mode::from_raw_mode(0o117));
    let listener = UnixListener::bind(path);
    umask(usual);
    Ok(listener?)
}

impl Drop for Socket {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

/// A command's end of a connection.
pub struct Client {
    incoming: OwnedReadHalf,
    replies: mpsc::Sender<Reply>,
}

impl Client {
    /// The client, and the task that writes to it. That is apart from the command, which must
    /// run to its end whatever the client does.
    pub fn new(stream: UnixStream) -> (Self, impl Future<Output = ()>) {
        let (incoming, outgoing) = stream.into_split();
        let (replies, queue) = mpsc::channel(1);
        (Self { incoming, replies }, async { _ = write(outgoing, queue).await })
    }

    pub async fn receive<T: DeserializeOwned>(&mut self) -> Result<T> {
        let read = async {
            let mut header = [0; HEADER_BYTES];
            self.incoming.read_exact(&mut header).await?;
            let mut body = Vec::new();
            (&mut self.incoming).take(body_len(header)? as u64).read_to_end(&mut body).await?;
            Ok(decode(&body)?)
        };
        timeout(READ_TIME, read).await.context("the request took too long to arrive")?
    }

    pub async fn send(&self, reply: Reply) -> Result<()> {
        self.replies.send(reply).await.map_err(|_| anyhow!("the client has gone"))
    }

    /// Ends when the client hangs up, or says more than its request.
    pub async fn gone(&mut self) {
        let _ = self.incoming.read(&mut [0]).await;
    }
}

async fn write(mut outgoing: OwnedWriteHalf, mut queue: mpsc::Receiver<Reply>) -> Result<()> {
    while let Some(reply) =
        timeout(SIGN_OF_LIFE, queue.recv()).await.unwrap_or(Some(Reply::Working))
    {
        outgoing.write_all(&encode(&reply)?).await?;
    }
    Ok(())
}
