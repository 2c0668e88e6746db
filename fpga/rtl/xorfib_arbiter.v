`default_nettype none

// Merges streams, a whole frame at a time and in turn. Between busy inputs no clock is lost.
module xorfib_arbiter #(
    parameter INPUTS = 2,  // At least 2.
    parameter BITS   = 8
) (
    input wire clk,
    input wire rst,

    input  wire [     INPUTS-1:0] in_valid,
    output wire [     INPUTS-1:0] in_ready,
    input  wire [INPUTS*BITS-1:0] in,
    input  wire [     INPUTS-1:0] in_last,

    output reg                      out_valid,
    input  wire                     out_ready,
    output reg [          BITS-1:0] out,
    output reg                      out_last,
    output reg [$clog2(INPUTS)-1:0] out_input
);
  localparam INDEX_BITS = $clog2(INPUTS);

  reg [INDEX_BITS-1:0] chosen, next;
  reg mid_frame;
  integer i;

  // The first waiting input after the chosen one, or failing that the first of all.
  always @* begin
    next = chosen;
    for (i = INPUTS - 1; i >= 0; i = i - 1) if (in_valid[i]) next = i[INDEX_BITS-1:0];
    for (i = INPUTS - 1; i > 0; i = i - 1) begin
      if (in_valid[i] && i[INDEX_BITS-1:0] > chosen) next = i[INDEX_BITS-1:0];
    end
  end

  wire advance = !out_valid || out_ready;
  wire continues = in_valid[chosen] ? !in_last[chosen] : mid_frame;
  assign in_ready = {{INPUTS - 1{1'b0}}, advance} << chosen;

  always @(posedge clk) begin
    if (advance) begin
      {out_valid, out_last, out_input} <= {in_valid[chosen], in_last[chosen], chosen};
      for (i = 0; i < INPUTS; i = i + 1) if (chosen == i[INDEX_BITS-1:0]) out <= in[i*BITS+:BITS];
      mid_frame <= continues;
      if (!continues) chosen <= next;
    end
    if (rst) {out_valid, chosen, mid_frame} <= 0;
  end
endmodule

`default_nettype wire
