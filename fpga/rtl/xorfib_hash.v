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
  wire [63:0] mixed;
  xorfib_mix mix (.clk(clk), .seed(seed), .key(key), .hash(mixed));

  assign mask = mixed[0+:CELL_BITS] ^ mixed[32+:CELL_BITS];

  wire [95:0] fractions = {mixed[21:0], mixed[63:54], mixed[42:11], mixed[63:32]};

  genvar array;
  generate
    for (array = 0; array < 3; array = array + 1) begin : arrays
      xorfib_scale #(.BITS(POSITION_BITS)) scale (
          .clk(clk), .fraction(fractions[32*array+:32]), .range(segment),
          .position(positions[array*POSITION_BITS+:POSITION_BITS])
      );
    end
  endgenerate
endmodule

`default_nettype wire
