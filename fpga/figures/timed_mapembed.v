`default_nettype none

// MapEmbed's lookup between registers, for place and route.
module timed_mapembed (
    input  wire clk,
    input  wire serial_in,
    output wire serial_out
);
  wire rst, key_valid, valid, found;
  wire [63:0] seed, key;
  wire [9:0] share, bucket;
  wire [10:0] buckets;
  wire [2:0] layers;
  wire [11:0] index;
  wire [3:0] offset;
  wire [15:0] slots, value;
  wire [80:0] entry;

  pins #(.INPUTS(277), .OUTPUTS(18)) pins (
      .clk(clk), .serial_in(serial_in), .serial_out(serial_out),
      .inputs({seed, share, buckets, key, layers, index, offset, slots, bucket, entry, key_valid, rst}),
      .outputs({value, found, valid})
  );

  mapembed_lookup lookup (
      .clk(clk), .rst(rst), .seed(seed), .share(share), .buckets(buckets),
      .key_valid(key_valid), .key(key), .valid(valid), .found(found), .value(value),
      .write_layers(layers), .write_cell(index), .write_offset(offset),
      .write_slots(slots), .write_bucket(bucket), .write_entry(entry)
  );
endmodule

`default_nettype wire
