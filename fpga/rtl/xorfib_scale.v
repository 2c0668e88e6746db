`default_nettype none

// fraction * range / 2^32 in three clocks, from the products of the fraction's two halves.
module xorfib_scale #(
    parameter BITS = 16
) (
    input  wire            clk,
    input  wire [    31:0] fraction,
    input  wire [  BITS:0] range,     // Steady, and at most 2^BITS.
    output wire [BITS-1:0] position
);
  // verilator lint_off UNUSEDSIGNAL
  wire [BITS+15:0] low, high;
  reg  [BITS+15:0] sum;  // The bits below the point only carry.
  // verilator lint_on UNUSEDSIGNAL

  xorfib_multiply #(.FACTOR_BITS(BITS + 1), .PRODUCT_BITS(BITS + 16))
      lower (.clk(clk), .limb(fraction[15:0]), .factor(range), .product(low)),
      upper (.clk(clk), .limb(fraction[31:16]), .factor(range), .product(high));

  always @(posedge clk) sum <= high + (low >> 16);
  assign position = sum[16+:BITS];
endmodule

`default_nettype wire
