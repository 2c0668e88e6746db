`default_nettype none

// The lookup core between registers, for place and route.
module timed_lookup #(
    parameter DEPTH     = 32768,
    parameter CELL_BITS = 16,
    parameter LANES     = 1
) (
    input  wire clk,
    input  wire serial_in,
    output wire serial_out
);
  localparam POSITION_BITS = $clog2(DEPTH);

  wire rst, key_valid, key_ready, key_user, code_valid, code_user;
  wire stage, discard, commit, peek, full, done;
  wire [63:0] seed;
  wire [POSITION_BITS:0] segment;
  wire [CELL_BITS-1:0] cell_mask, value;
  wire [LANES*64-1:0] keys;
  wire [LANES*CELL_BITS-1:0] codes;
  wire [1:0] array;
  wire [POSITION_BITS-1:0] position;

  pins #(
      .INPUTS (74 + 64 * LANES + 2 * POSITION_BITS + 2 * CELL_BITS),
      .OUTPUTS(5 + LANES * CELL_BITS)
  ) pins (
      .clk(clk), .serial_in(serial_in), .serial_out(serial_out),
      .inputs({
        seed, keys, segment, cell_mask, value, position, array,
        stage, discard, commit, peek, key_valid, key_user, rst
      }),
      .outputs({codes, key_ready, code_valid, code_user, full, done})
  );

  xorfib_lookup #(.DEPTH(DEPTH), .CELL_BITS(CELL_BITS), .LANES(LANES)) lookup (
      .clk(clk), .rst(rst), .seed(seed), .segment(segment), .cell_mask(cell_mask),
      .key_valid(key_valid), .key_ready(key_ready), .keys(keys), .key_user(key_user),
      .code_valid(code_valid), .codes(codes), .code_user(code_user),
      .cell_stage(stage), .cell_discard(discard), .cell_commit(commit), .cell_peek(peek),
      .cell_array(array), .cell_position(position), .cell_value(value),
      .cell_full(full), .cell_done(done)
  );
endmodule

`default_nettype wire
