`default_nettype none

// MapEmbed's lookup (Wu et al., KDD 2021), to compare with xorfib_lookup: the table of
// fib-tools/fiblab/src/designs/mapembed, one key per clock, with its value 37 clocks later.
//
// A key has a cell in each of three layers. The first that is not marked full turns the key around
// a ring of 16 buckets, and the bucket's 16 slots are compared at once. Writes are not atomic.
module mapembed_lookup #(
    parameter BUCKETS    = 1024,  // A power of two.
    parameter CELLS      = 4096,  // In the first layer; a power of two.
    parameter VALUE_BITS = 16
) (
    input wire clk,
    input wire rst,

    // The table's geometry. The layers have 9, 3 and 1 times `share` cells.
    input wire [               63:0] seed,
    input wire [  $clog2(CELLS)-3:0] share,
    input wire [  $clog2(BUCKETS):0] buckets,

    input  wire                  key_valid,
    input  wire [          63:0] key,
    output wire                  valid,
    output reg                   found,
    output reg  [VALUE_BITS-1:0] value,

    // One bit for each layer, or for each slot of a bucket.
    input wire [                2:0] write_layers,
    input wire [  $clog2(CELLS)-1:0] write_cell,
    input wire [                3:0] write_offset,
    input wire [               15:0] write_slots,
    input wire [$clog2(BUCKETS)-1:0] write_bucket,
    input wire [    64+VALUE_BITS:0] write_entry    // Whether it is used, its key and its value.
);
  localparam CELL_BITS = $clog2(CELLS), BUCKET_BITS = $clog2(BUCKETS), SLOTS = 16;
  localparam [3:0] FULL = 15;
  // Clocks from a key to each result.
  localparam BUCKET_AT = 32, COMPARED_AT = BUCKET_AT + 3, VALUE_AT = COMPARED_AT + 2;

  // What each layer makes of the key after 17 clocks: its ring, and its place in that.
  wire [3*(CELL_BITS+5)-1:0] names;
  wire [2:0] full;

  // Multiples of `share`, as sums: a product would take a DSP block, and be the longest path.
  wire [CELL_BITS:0] one = {3'd0, share}, three = (one << 1) + one, nine = (one << 3) + one;

  genvar layer, slot;
  generate
    for (layer = 0; layer < 3; layer = layer + 1) begin : layers
      localparam BITS = CELL_BITS - layer;

      // verilator lint_off UNUSEDSIGNAL
      wire [63:0] hash;
      // verilator lint_on UNUSEDSIGNAL
      wire [BITS-1:0] position, late_position;
      wire [3:0] place;
      reg [BITS:0] length;
      reg [CELL_BITS:0] first, ring;
      reg [3:0] fetched, offset, turned;
      reg is_full;
      (* no_rw_check *) reg [3:0] offsets[0:(1<<BITS)-1];

      xorfib_mix mix (
          .clk(clk), .key(key), .hash(hash),
          .seed((seed << 16 * layer | seed >> 64 - 16 * layer) ^ layer)
      );
      xorfib_scale #(.BITS(BITS)) scale (
          .clk(clk), .fraction(hash[63:32]), .range(length), .position(position)
      );
      xorfib_delay #(.BITS(4), .CLOCKS(5)) places (
          .clk(clk), .clear(1'b0), .in(hash[3:0]), .out(place)
      );
      xorfib_delay #(.BITS(BITS), .CLOCKS(2)) positions (
          .clk(clk), .clear(1'b0), .in(position), .out(late_position)
      );

      always @(posedge clk) begin
        length <= layer == 0 ? nine[BITS:0] : layer == 1 ? three[BITS:0] : one[BITS:0];
        first <= layer == 0 ? 0 : layer == 1 ? nine : three << 2;
        if (write_layers[layer]) offsets[write_cell[BITS-1:0]] <= write_offset;
        fetched <= offsets[position];
        offset <= fetched;
        ring <= first + {{layer + 1{1'b0}}, late_position};
        {turned, is_full} <= {place + offset, offset == FULL};
      end

      assign {full[layer], names[layer*(CELL_BITS+5)+:CELL_BITS+5]} = {is_full, ring, turned};
    end
  endgenerate

  reg [CELL_BITS+4:0] name;
  // verilator lint_off UNUSEDSIGNAL
  wire [63:0] ring_hash;
  wire never_full = full[2];
  // verilator lint_on UNUSEDSIGNAL
  wire [BUCKET_BITS-1:0] bucket;
  wire [63:0] late_key;

  wire [CELL_BITS+4:0] name0, name1, name2;
  assign {name2, name1, name0} = names;
  always @(posedge clk) name <= !full[0] ? name0 : !full[1] ? name1 : name2;

  xorfib_mix ring_mix (
      .clk(clk), .seed(~seed), .key({{59 - CELL_BITS{1'b0}}, name}), .hash(ring_hash)
  );
  xorfib_scale #(.BITS(BUCKET_BITS)) ring_scale (
      .clk(clk), .fraction(ring_hash[63:32]), .range(buckets), .position(bucket)
  );
  xorfib_delay #(.BITS(64), .CLOCKS(BUCKET_AT + 2)) keys (
      .clk(clk), .clear(1'b0), .in(key), .out(late_key)
  );
  xorfib_delay #(.CLOCKS(VALUE_AT)) strobe (.clk(clk), .clear(rst), .in(key_valid), .out(valid));

  // Each slot's match above its value, or zeros.
  wire [SLOTS*(VALUE_BITS+1)-1:0] answers;

  generate
    for (slot = 0; slot < SLOTS; slot = slot + 1) begin : slots
      (* no_rw_check *) reg [64+VALUE_BITS:0] entries[0:BUCKETS-1];
      reg [64+VALUE_BITS:0] fetched, held;
      reg [VALUE_BITS-1:0] candidate;
      reg [VALUE_BITS:0] answer;
      reg [4:0] agree;  // Whether it is used, and each quarter of the key.
      integer i;

      always @(posedge clk) begin
        if (write_slots[slot]) entries[write_bucket] <= write_entry;
        fetched <= entries[bucket];
        held <= fetched;
        for (i = 0; i < 4; i = i + 1) agree[i] <= held[VALUE_BITS+16*i+:16] == late_key[16*i+:16];
        {agree[4], candidate} <= {held[64+VALUE_BITS], held[0+:VALUE_BITS]};
        answer <= &agree ? {1'b1, candidate} : 0;
      end

      assign answers[slot*(VALUE_BITS+1)+:VALUE_BITS+1] = answer;
    end
  endgenerate

  reg [VALUE_BITS:0] any;
  integer j;

  always @* begin
    any = 0;
    for (j = 0; j < SLOTS; j = j + 1) any = any | answers[j*(VALUE_BITS+1)+:VALUE_BITS+1];
  end

  always @(posedge clk) {found, value} <= any;
endmodule

`default_nettype wire
