`default_nettype none

// Delays a word by a fixed number of clocks. Tie `clear` low for data, so that the stages can
// become shift-register LUTs.
module xorfib_delay #(
    parameter BITS   = 1,
    parameter CLOCKS = 2   // At least 2.
) (
    input  wire            clk,
    input  wire            clear,
    input  wire [BITS-1:0] in,
    output wire [BITS-1:0] out
);
  reg [CLOCKS*BITS-1:0] stages;

  always @(posedge clk) stages <= clear ? 0 : {stages[(CLOCKS-1)*BITS-1:0], in};

  assign out = stages[(CLOCKS-1)*BITS+:BITS];
endmodule

`default_nettype wire
