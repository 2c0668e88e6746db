`default_nettype none

// A store-and-forward queue: a frame comes out only once all of it is in, and then with no gaps.
// A frame that finds no room is lost whole. With WAITS, `in_ready` holds the sender up instead,
// and only a frame longer than the whole queue is lost.
module xorfib_frames #(
    parameter BITS  = 8,
    parameter DEPTH = 512,  // Beats; a power of two.
    parameter WAITS = 0
) (
    input wire clk,
    input wire rst,

    input  wire            in_valid,
    output wire            in_ready,
    input  wire [BITS-1:0] in,
    input  wire            in_last,
    input  wire            in_discard,  // With any beat: forget this frame.

    // One of these pulses for each frame.
    output reg kept,
    output reg discarded,
    output reg lost,

    output reg             out_valid,
    input  wire            out_ready,
    output reg  [BITS-1:0] out,
    output reg             out_last
);
  localparam INDEX_BITS = $clog2(DEPTH);

  // Whole frames lie from `head` to `frame_start`, and the arriving one from there to `tail`.
  (* no_rw_check *) reg [BITS:0] beats[0:DEPTH-1];
  reg [INDEX_BITS:0] head, frame_start, tail;
  reg losing, discarding;

  wire full = tail == (head ^ DEPTH[INDEX_BITS:0]);
  wire stored = head != frame_start;
  assign in_ready = WAITS == 0 || !full || !stored;

  wire beat = in_valid && in_ready;
  wire lose = losing || full;
  wire discard = discarding || in_discard;
  wire keep = in_last && !lose && !discard;

  always @(posedge clk) if (!full) beats[tail[INDEX_BITS-1:0]] <= {in_last, in};

  always @(posedge clk) begin
    if (beat) begin
      tail <= lose || discard ? frame_start : tail + 1'b1;
      if (keep) frame_start <= tail + 1'b1;
      {losing, discarding} <= in_last ? 2'b00 : {lose, discard};
    end
    kept <= beat && keep;
    discarded <= beat && in_last && discard;
    lost <= beat && in_last && lose && !discard;
    if (rst) {frame_start, tail, losing, discarding, kept, discarded, lost} <= 0;
  end

  // A block RAM's output is slow, so it goes straight into a second register.
  reg [BITS:0] fetched;
  reg fetched_valid;
  wire advance = !out_valid || out_ready;

  always @(posedge clk) if (advance) fetched <= beats[head[INDEX_BITS-1:0]];

  always @(posedge clk) begin
    if (advance) begin
      if (stored) head <= head + 1'b1;
      fetched_valid <= stored;
      {out_valid, out_last, out} <= {fetched_valid, fetched};
    end
    if (rst) {head, fetched_valid, out_valid} <= 0;
  end
endmodule

`default_nettype wire
