`default_nettype none

// The low bits of a 16-bit limb times a steady factor, in two clocks.
//
// Both registers belong inside a DSP block. Where the tools do not put them there, replace this
// file with the family's own from fpga/families.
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

  always @(posedge clk) begin
    copy <= limb;
    product <= copy * factor;
  end
endmodule

`default_nettype wire
