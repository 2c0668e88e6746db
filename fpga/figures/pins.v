`default_nettype none

// Feeds a design from one pin and drains it into another, with a register at every input and
// output. Nothing can be optimised away, and every path through the design is timed.
module pins #(
    parameter INPUTS  = 2,
    parameter OUTPUTS = 2
) (
    input  wire               clk,
    input  wire               serial_in,
    output wire               serial_out,
    output reg  [ INPUTS-1:0] inputs,
    input  wire [OUTPUTS-1:0] outputs
);
  reg [OUTPUTS-1:0] drain;

  // The XOR keeps one input from being another's delayed copy, which would merge registers.
  always @(posedge clk) begin
    inputs <= inputs ^ {inputs[INPUTS-2:0], serial_in};
    drain  <= drain << 1 ^ outputs;
  end

  assign serial_out = drain[OUTPUTS-1];
endmodule

`default_nettype wire
