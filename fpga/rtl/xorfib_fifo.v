`default_nettype none

// A queue whose oldest word waits in a register. It passes one word per clock.
module xorfib_fifo #(
    parameter BITS  = 8,
    parameter DEPTH = 32  // A power of two.
) (
    input wire clk,
    input wire rst,

    input  wire            in_valid,
    output wire            in_ready,
    input  wire [BITS-1:0] in,

    output reg             out_valid,
    input  wire            out_ready,
    output reg  [BITS-1:0] out,

    output reg [$clog2(DEPTH):0] count
);
  localparam INDEX_BITS = $clog2(DEPTH);

  // A word is never fetched on the clock that writes it.
  (* no_rw_check *) reg [BITS-1:0] words[0:DEPTH-1];
  reg [INDEX_BITS-1:0] head, tail;
  reg stored;  // `words` is not empty.

  wire push = in_valid && in_ready;
  wire pop = out_valid && out_ready;
  wire vacant = !out_valid || out_ready;
  wire fetch = stored && vacant;

  assign in_ready = !count[INDEX_BITS];

  // The oldest word moves to `out`, so the word at `tail` is always free. Writing it on every
  // clock, and loading `out` whenever it is vacant, keeps logic off the enables of wide words.
  always @(posedge clk) begin
    words[tail] <= in;
    if (vacant) out <= words[head];
  end

  always @(posedge clk) begin
    if (push) tail <= tail + 1'b1;
    if (fetch) head <= head + 1'b1;
    if (push != pop) count <= count + {{INDEX_BITS{pop}}, 1'b1};
    stored <= push || stored && !(vacant && head + 1'b1 == tail);
    if (vacant) out_valid <= stored;
    if (rst) {head, tail, count, stored, out_valid} <= 0;
  end
endmodule

`default_nettype wire
