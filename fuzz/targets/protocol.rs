//! The control socket's messages. What is accepted must survive a round trip.

#![no_main]

use serde::{Serialize, de::DeserializeOwned};
use xorfib_protocol::{HEADER_BYTES, Reply, Request, Row, body_len, decode, encode};

fn check<T: Serialize + DeserializeOwned>(body: &[u8]) {
    let Ok(message) = decode::<T>(body) else { return };
    let bytes = encode(&message).unwrap();
    let (&header, body) = bytes.split_first_chunk::<HEADER_BYTES>().unwrap();
    assert_eq!(body_len(header).unwrap(), body.len());
    assert_eq!(encode(&decode::<T>(body).unwrap()).unwrap(), bytes);
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Some(Ok(length)) = bytes.first_chunk().map(|&header| body_len(header)) {
        assert!(length <= 1 << 20);
    }
    check::<Request>(bytes);
    check::<Reply>(bytes);
    check::<Vec<Row>>(bytes);
});
