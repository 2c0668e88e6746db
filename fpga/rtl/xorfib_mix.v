`default_nettype none

// `Hash::of` of xdp-prog/layout, one key per clock, in 11 clocks.
module xorfib_mix (
    input  wire        clk,
    input  wire [63:0] seed,
    input  wire [63:0] key,
    output wire [63:0] hash
);
  wire [63:0] seeded = key ^ seed;
  reg  [63:0] folded;
  wire [63:0] halfway;

  always @(posedge clk) folded <= seeded ^ seeded >> 32;

  xorfib_round first (.clk(clk), .in(folded), .out(halfway));
  xorfib_round second (.clk(clk), .in(halfway), .out(hash));
endmodule

`default_nettype wire
