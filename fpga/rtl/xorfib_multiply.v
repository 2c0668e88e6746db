`default_nettype none

// The low bits of a 16-bit limb times a steady factor, in two clocks.
//
// An ECP5's multiplier takes half of a clock, which leaves no time for a long wire to it. So each
// has a copy of its limb to itself, which can be placed beside it.
module xorfib_multiply #(
    parameter FACTOR_BITS  = 16,
    parameter PRODUCT_BITS = 32
) (
    input  wire                    clk,
    input  wire [            15:0] limb,
    input  wire [ FACTOR_BITS-1:0] factor,
    output reg  [PRODUCT_BITS-1:0] product
);
  reg [15:0] copy;

  (* keep *) always @(posedge clk) copy <= limb;
  always @(posedge clk) product <= copy * factor;
endmodule

`default_nettype wire
