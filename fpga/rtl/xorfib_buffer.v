`default_nettype none

// Holds frames until their marks are ready, and sends the two on together.
module xorfib_buffer #(
    parameter BEAT_BITS = 8,
    parameter MARK_BITS = 8,
    parameter DEPTH     = 32
) (
    input wire clk,
    input wire rst,

    input  wire                 in_valid,
    output wire                 in_ready,
    input  wire                 in_last,
    input  wire [BEAT_BITS-1:0] in_beat,

    // One for each frame, in order.
    input wire                 mark_valid,
    input wire [MARK_BITS-1:0] mark,

    output wire                 out_valid,
    input  wire                 out_ready,
    output wire                 out_last,
    output wire [BEAT_BITS-1:0] out_beat,
    output wire [MARK_BITS-1:0] out_mark
);
  wire has_beat, has_mark;

  assign out_valid = has_beat && has_mark;

  // verilator lint_off PINCONNECTEMPTY
  xorfib_fifo #(.BITS(1 + BEAT_BITS), .DEPTH(DEPTH)) beats (
      .clk(clk),
      .rst(rst),
      .in_valid(in_valid),
      .in_ready(in_ready),
      .in({in_last, in_beat}),
      .out_valid(has_beat),
      .out_ready(out_ready && has_mark),
      .out({out_last, out_beat}),
      .count()
  );

  // There is always room: no more frames are under way than the other queue holds.
  xorfib_fifo #(.BITS(MARK_BITS), .DEPTH(DEPTH)) marks (
      .clk(clk),
      .rst(rst),
      .in_valid(mark_valid),
      .in_ready(),
      .in(mark),
      .out_valid(has_mark),
      .out_ready(out_ready && has_beat && out_last),
      .out(out_mark),
      .count()
  );
  // verilator lint_on PINCONNECTEMPTY
endmodule

`default_nettype wire
