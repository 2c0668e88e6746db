`default_nettype none

// Stands in for rtl/xorfib_hash.v, whose multipliers no solver gets through. It has the same
// latencies, and lets the key choose any three positions and any mask.
module xorfib_hash #(
    parameter POSITION_BITS = 2,
    parameter CELL_BITS     = 1
) (
    input wire clk,

    input wire [           63:0] seed,
    input wire [POSITION_BITS:0] segment,
    input wire [           63:0] key,

    output wire [      CELL_BITS-1:0] mask,
    output wire [3*POSITION_BITS-1:0] positions
);
  xorfib_delay #(.BITS(CELL_BITS), .CLOCKS(11)) masks (
      .clk(clk), .clear(1'b0), .in(key[32+:CELL_BITS]), .out(mask)
  );
  xorfib_delay #(.BITS(3 * POSITION_BITS), .CLOCKS(14)) places (
      .clk(clk), .clear(1'b0), .in(key[0+:3*POSITION_BITS]), .out(positions)
  );
endmodule

`default_nettype wire
