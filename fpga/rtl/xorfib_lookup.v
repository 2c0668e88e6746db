`default_nettype none

// The lookup core: `Geometry::lookup` of xdp-prog/layout for one key per lane and clock, with
// atomic patches. A code follows its key by exactly 20 clocks.
module xorfib_lookup #(
    parameter DEPTH       = 32768,  // Cells in each of the three arrays.
    parameter BANK_DEPTH  = 16384,  // The deepest block RAM of the family.
    parameter CELL_BITS   = 16,     // 1 to 32.
    parameter LANES       = 1,      // 1 or 2: a block RAM has two ports.
    parameter PATCH_CELLS = 512,
    parameter USER_BITS   = 1       // Carried from a key to its code.
) (
    input wire clk,
    input wire rst,

    // The table's geometry. A change spoils the lookups that are under way.
    input wire [           63:0] seed,
    input wire [$clog2(DEPTH):0] segment,
    input wire [  CELL_BITS-1:0] cell_mask,

    input  wire                 key_valid,
    output wire                 key_ready,
    input  wire [ LANES*64-1:0] keys,
    input  wire [USER_BITS-1:0] key_user,

    output wire                       code_valid,
    output reg  [LANES*CELL_BITS-1:0] codes,
    output wire [      USER_BITS-1:0] code_user,

    // See xorfib_patch. `cell_done` ends a commit, or a peek, whose cell is then lane 0's code.
    input  wire                     cell_stage,
    input  wire                     cell_discard,
    input  wire                     cell_commit,
    input  wire                     cell_peek,
    input  wire [              1:0] cell_array,
    input  wire [$clog2(DEPTH)-1:0] cell_position,
    input  wire [    CELL_BITS-1:0] cell_value,
    output wire                     cell_full,
    output wire                     cell_done
);
  localparam POSITION_BITS = $clog2(DEPTH);
  // Clocks from a key to each result.
  localparam MASK_AT = 11, POSITIONS_AT = 14, CELLS_AT = POSITIONS_AT + 5, CODE_AT = CELLS_AT + 1;

  wire closing, slot_write, slot_read;
  wire [1:0] slot_array;
  wire [POSITION_BITS-1:0] slot_position;
  wire [CELL_BITS-1:0] slot_value;

  xorfib_patch #(
      .ADDRESS_BITS(2 + POSITION_BITS),
      .CELL_BITS(CELL_BITS),
      .PATCH_CELLS(PATCH_CELLS),
      .LEAD(POSITIONS_AT)
  ) patch (
      .clk(clk),
      .rst(rst),
      .stage(cell_stage),
      .discard(cell_discard),
      .commit(cell_commit),
      .peek(cell_peek),
      .address({cell_array, cell_position}),
      .value(cell_value),
      .full(cell_full),
      .open(key_ready),
      .closing(closing),
      .slot_write(slot_write),
      .slot_read(slot_read),
      .slot_address({slot_array, slot_position}),
      .slot_value(slot_value)
  );

  xorfib_delay #(.BITS(2), .CLOCKS(CODE_AT)) strobes (
      .clk(clk),
      .clear(rst),
      .in({key_valid && key_ready, closing}),
      .out({code_valid, cell_done})
  );

  xorfib_delay #(.BITS(USER_BITS), .CLOCKS(CODE_AT)) user (
      .clk(clk),
      .clear(1'b0),
      .in(key_user),
      .out(code_user)
  );

  wire peeked;
  xorfib_delay #(.CLOCKS(CELLS_AT - POSITIONS_AT)) peek (
      .clk(clk),
      .clear(1'b0),
      .in(slot_read),
      .out(peeked)
  );

  wire [LANES*3*POSITION_BITS-1:0] hashed;
  wire [LANES*CELL_BITS-1:0] masks, late_masks;
  wire [3*LANES*CELL_BITS-1:0] cells;

  genvar lane, array;
  generate
    for (lane = 0; lane < LANES; lane = lane + 1) begin : lanes
      xorfib_hash #(.POSITION_BITS(POSITION_BITS), .CELL_BITS(CELL_BITS)) hash (
          .clk(clk),
          .seed(seed),
          .segment(segment),
          .key(keys[lane*64+:64]),
          .mask(masks[lane*CELL_BITS+:CELL_BITS]),
          .positions(hashed[lane*3*POSITION_BITS+:3*POSITION_BITS])
      );
    end

    for (array = 0; array < 3; array = array + 1) begin : arrays
      reg [LANES*POSITION_BITS-1:0] positions;
      reg [CELL_BITS-1:0] value;
      reg read, write;
      integer i;

      always @(posedge clk) begin
        for (i = 0; i < LANES; i = i + 1) begin
          positions[i*POSITION_BITS+:POSITION_BITS] <=
              hashed[(3*i+array)*POSITION_BITS+:POSITION_BITS];
        end
        if (slot_write || slot_read) positions[0+:POSITION_BITS] <= slot_position;
        // The other two arrays read zero, so a peeked cell comes through the XOR unchanged.
        read  <= !slot_read || slot_array == array;
        write <= slot_write && slot_array == array;
        value <= slot_value;
      end

      xorfib_array #(
          .DEPTH(DEPTH),
          .BANK_DEPTH(BANK_DEPTH),
          .CELL_BITS(CELL_BITS),
          .LANES(LANES)
      ) store (
          .clk(clk),
          .read(read),
          .positions(positions),
          .cells(cells[array*LANES*CELL_BITS+:LANES*CELL_BITS]),
          .write(write),
          .value(value)
      );
    end
  endgenerate

  xorfib_delay #(.BITS(LANES * CELL_BITS), .CLOCKS(CELLS_AT - MASK_AT)) mask (
      .clk(clk),
      .clear(1'b0),
      .in(masks),
      .out(late_masks)
  );

  wire [LANES*CELL_BITS-1:0] a, b, c;
  assign {c, b, a} = cells;

  always @(posedge clk) codes <= peeked ? a ^ b ^ c : (a ^ b ^ c ^ late_masks) & {LANES{cell_mask}};
endmodule

`default_nettype wire
