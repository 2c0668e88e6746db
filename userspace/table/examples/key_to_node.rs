//! A storage cluster's directory. The coordinator knows every object's name and places it on any
//! node. A client keeps only the cells, under a byte for each object, and goes straight to the
//! right node. An object that does not exist leads to some node, which says so.

use std::{collections::BTreeSet, error::Error};

use xorfib::{Config, Geometry, Patch, Table, Values};

const OBJECTS: usize = 200_000;
const NODE_BITS: u32 = 4;
const NODES: usize = 1 << NODE_BITS;

struct Client {
    geometry: Geometry,
    cells: Vec<u8>,
}

impl Client {
    fn download(directory: &Table<String>) -> Self {
        let values = directory.values();
        Self { geometry: values.geometry(), cells: values.as_bytes().to_vec() }
    }

    fn apply(&mut self, patch: Patch<'_>) {
        for &cell in patch.cells() {
            let flipped = self.geometry.read(&self.cells, cell) ^ patch.delta();
            self.geometry.write(&mut self.cells, cell, flipped);
        }
    }

    fn node(&self, name: &str) -> Result<usize, xorfib::Error> {
        Ok(Values::new(self.geometry, &self.cells)?.lookup(name) as usize)
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let names: Vec<_> = (0..OBJECTS).map(|n| format!("photos/{}/IMG_{n:07}.jpg", n % 97)).collect();
    let mut nodes = vec![BTreeSet::new(); NODES];
    let placed = names.iter().zip((0..NODES).cycle()).map(|(name, node)| {
        nodes[node].insert(name);
        (name.clone(), node as u32)
    });
    let mut directory = Table::build(Config::new(OBJECTS, NODE_BITS), placed)?;
    let mut client = Client::download(&directory);
    let name_bytes: usize = names.iter().map(String::len).sum();
    println!("{OBJECTS} names take {name_bytes} bytes; a client keeps {}", client.cells.len());

    // Node 0 is drained, and each move costs the client a few cells.
    let (mut moved, mut sent) = (0, 0);
    for (name, node) in std::mem::take(&mut nodes[0]).into_iter().zip((1..NODES).cycle()) {
        nodes[node].insert(name);
        let patch = directory.modify(name, node as u32)?;
        client.apply(patch);
        moved += 1;
        sent += patch.cells().len();
    }
    println!("moving {moved} objects changed {sent} cells");

    for name in &names {
        if !nodes[client.node(name)?].contains(name) {
            return Err(format!("{name} is not where the client looked").into());
        }
    }
    println!("the client found every object on the first node that it asked");
    Ok(())
}

#[test]
fn the_client_finds_every_object() {
    main().unwrap();
}
