`default_nettype none

// Patches are atomic: whatever is staged, discarded and looked up, every key reads a table that
// changes all at once, between a commit and its `cell_done`. The table has 3 x 2 cells of one bit.
module prove_patch (
    input wire       clk,
    input wire       key_valid,
    input wire [2:0] positions,
    input wire       mask,
    input wire       stage,
    input wire       discard,
    input wire       commit,
    input wire [1:0] array,
    input wire       position,
    input wire       value
);
  reg rst = 1;
  // Before and after what has been staged. tb/prove.py gives the arrays the same first cells.
  reg [5:0] cells = 6'b101010, patched = 6'b101010;
  reg committing = 0;
  wire key_ready, code_valid, code, expected, full, done;

  always @(posedge clk) begin
    rst <= 0;
    if (stage) patched[{array, position}] <= value;
    if (discard) patched <= cells;
    committing <= commit || committing && !done;
    // No key is taken in the patch's gap, so that is the moment of the change.
    if (committing && (!key_ready || done)) cells <= patched;
  end

  wire answer = mask ^ cells[positions[0]] ^ cells[2+positions[1]] ^ cells[4+positions[2]];

  xorfib_lookup #(.DEPTH(2), .CELL_BITS(1), .PATCH_CELLS(4)) lookup (
      .clk(clk), .rst(rst), .seed(64'd0), .segment(2'd2), .cell_mask(1'b1),
      .key_valid(key_valid), .key_ready(key_ready), .keys({31'd0, mask, 29'd0, positions}),
      .key_user(answer), .code_valid(code_valid), .codes(code), .code_user(expected),
      .cell_stage(stage), .cell_discard(discard), .cell_commit(commit), .cell_peek(1'b0),
      .cell_array(array), .cell_position(position), .cell_value(value),
      .cell_full(full), .cell_done(done)
  );

  always @* begin
    // xorfib_control makes one access at a time, and ends the session on any other cell.
    assume (stage + discard + commit + (rst || committing) <= 3'd1);
    assume (!stage || !full && array != 3);
    if (code_valid) assert (code == expected);
  end
endmodule

`default_nettype wire
