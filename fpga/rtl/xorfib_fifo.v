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
  // The oldest word moves to `out`, so `words` never fills and equal indices mean empty.
  reg [INDEX_BITS-1:0] head, tail;

  wire push = in_valid && in_ready;
  wire pop = out_valid && out_ready;
  wire fetch = head != tail && (!out_valid || out_ready);

  assign in_ready = !count[INDEX_BITS];

  always @(posedge clk) begin
    if (push) words[tail] <= in;
    if (fetch) out <= words[head];
  end

  always @(posedge clk) begin
    if (push) tail <= tail + 1'b1;
    if (fetch) head <= head + 1'b1;
    if (push != pop) count <= count + {{INDEX_BITS{pop}}, 1'b1};
    out_valid <= fetch || out_valid && !out_ready;
    if (rst) {head, tail, count, out_valid} <= 0;
  end
endmodule

`default_nettype wire
