//! No bytes make the decoder panic, and what it accepts survives a round trip.

use xorfib_protocol::*;

fn requests() -> Vec<Request> {
    let target = Target { mac: 0x02aa_0000_0008, vlan: Some(10) };
    let change = PortChange { flood: Some(false), max_learned: Some(9), ..PortChange::default() };
    vec![
        Request::Add { target, port: "p1".into(), state: State::Static, replace: true },
        Request::Show(Filter { port: Some("é".into()), vlan: Some(4094), state: None }),
        Request::Import { ports: vec!["p1".into(), "p2".into()], rows: u32::MAX },
        Request::SetPort { name: "p1".into(), change },
        Request::AddVlans { port: "p1".into(), first: 1, last: 9, pvid: false, untagged: true },
    ]
}

#[test]
fn mutated_messages_are_decoded_or_refused() {
    let rounds = std::env::var("XORFIB_FUZZ_ROUNDS").map_or(200_000, |text| text.parse().unwrap());
    let mut rng = fastrand::Rng::with_seed(1);
    let bodies: Vec<_> =
        requests().iter().map(|request| encode(request).unwrap().split_off(HEADER_BYTES)).collect();
    let mut accepted = 0;
    for _ in 0..rounds {
        let mut body = bodies[rng.usize(..bodies.len())].clone();
        for _ in 0..rng.u8(1..4) {
            let at = rng.usize(..=body.len());
            match rng.u8(..4) {
                0 => body.truncate(at),
                1 => body.insert(at, 0xff),
                _ => body.get_mut(at).into_iter().for_each(|byte| *byte = rng.u8(..)),
            }
        }
        let _ = (decode::<Reply>(&body), decode::<Vec<Row>>(&body));
        if let Ok(request) = decode::<Request>(&body) {
            let again = encode(&request).unwrap();
            assert_eq!(decode::<Request>(&again[HEADER_BYTES..]).unwrap(), request);
            accepted += 1;
        }
    }
    assert!(accepted > rounds / 100);
}

#[test]
fn a_header_is_refused_for_its_size_or_version() {
    assert!(matches!(body_len([0, 0, 0, 1, 1]), Err(Error::TooLarge(0x100_0000))));
    assert!(matches!(body_len([1, 0, 0, 0, 1]), Err(Error::Version)));
    assert!(matches!(encode(&Request::DeletePort("p".repeat(2 << 20))), Err(Error::TooLarge(_))));
}

#[test]
fn the_most_rows_fit_in_a_message() {
    let row = Row { key: u64::MAX, port: u16::MAX, state: State::Dynamic, line: u32::MAX };
    assert!(encode(&Reply::Events(vec![Event::Deleted(row); ROWS_PER_MESSAGE])).is_ok());
}
