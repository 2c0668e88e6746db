`default_nettype none

// `Hash` of xdp-prog/layout, one key per clock: its mask after 11 clocks, its positions after 14.
module xorfib_hash #(
    parameter POSITION_BITS = 16,
    parameter CELL_BITS     = 16
) (
    input wire clk,

    input wire [           63:0] seed,
    input wire [POSITION_BITS:0] segment,
    input wire [           63:0] key,

    output wire [      CELL_BITS-1:0] mask,
    output wire [3*POSITION_BITS-1:0] positions
);
  wire [63:0] seeded = key ^ seed;
  reg  [63:0] folded;
  wire [63:0] halfway, mixed;

  always @(posedge clk) folded <= seeded ^ seeded >> 32;

  xorfib_round first (.clk(clk), .in(folded), .out(halfway));
  xorfib_round second (.clk(clk), .in(halfway), .out(mixed));

  assign mask = mixed[0+:CELL_BITS] ^ mixed[32+:CELL_BITS];

  wire [95:0] fractions = {mixed[21:0], mixed[63:54], mixed[42:11], mixed[63:32]};

  // A position is fraction * segment / 2^32, from the products of the fraction's two halves.
  genvar array;
  generate
    for (array = 0; array < 3; array = array + 1) begin : scale
      // verilator lint_off UNUSEDSIGNAL
      wire [POSITION_BITS+15:0] low, high;
      reg  [POSITION_BITS+15:0] sum;  // The bits below the point only carry.
      // verilator lint_on UNUSEDSIGNAL
      xorfib_multiply #(
          .FACTOR_BITS (POSITION_BITS + 1),
          .PRODUCT_BITS(POSITION_BITS + 16)
      )
          lower (.clk(clk), .limb(fractions[32*array+:16]), .factor(segment), .product(low)),
          upper (.clk(clk), .limb(fractions[32*array+16+:16]), .factor(segment), .product(high));
      always @(posedge clk) sum <= high + (low >> 16);
      assign positions[array*POSITION_BITS+:POSITION_BITS] = sum[16+:POSITION_BITS];
    end
  endgenerate
endmodule

`default_nettype wire
