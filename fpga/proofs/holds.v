`default_nettype none

// AXI's rule for any channel: once `valid` is high, it and the payload stay until `ready`.
// It is asserted of the design's channels, and assumed of those that drive the design.
module holds #(
    parameter BITS    = 1,
    parameter ASSUMED = 0
) (
    input wire            clk,
    input wire            rst,
    input wire            valid,
    input wire            ready,
    input wire [BITS-1:0] payload
);
  reg waiting = 0;
  reg [BITS-1:0] offered;

  always @(posedge clk) {waiting, offered} <= {valid && !ready && !rst, payload};

  always @* begin
    if (waiting && ASSUMED) assume (valid && payload == offered);
    if (waiting && !ASSUMED) assert (valid && payload == offered);
  end
endmodule

`default_nettype wire
