`default_nettype none

// Collects a patch, and writes it into a gap between two lookups.
//
// A commit lowers `open` for one clock per cell. That gap moves down the hash pipeline, and the
// writes fill it as it reaches the arrays, LEAD clocks later. So every earlier key reads none of
// the patch, every later key reads all of it, and no key waits once it has been accepted.
// A peek reads one cell back through a gap of one clock.
module xorfib_patch #(
    parameter ADDRESS_BITS = 18,
    parameter CELL_BITS    = 16,
    parameter PATCH_CELLS  = 512,  // A power of two.
    parameter LEAD         = 14
) (
    input wire clk,
    input wire rst,

    // Pulses. After `commit` or `peek`, hold `address` and send no other until the slot is past.
    input  wire                    stage,
    input  wire                    discard,
    input  wire                    commit,
    input  wire                    peek,
    input  wire [ADDRESS_BITS-1:0] address,
    input  wire [   CELL_BITS-1:0] value,
    output wire                    full,

    output reg open,
    output reg closing,  // With a peek's gap, or just after a commit's.

    output reg                    slot_write,
    output reg                    slot_read,
    output reg [ADDRESS_BITS-1:0] slot_address,
    output reg [   CELL_BITS-1:0] slot_value
);
  localparam INDEX_BITS = $clog2(PATCH_CELLS);

  reg [INDEX_BITS:0] staged;
  reg committing, writing, reading;

  assign full = staged[INDEX_BITS];

  wire more = committing && staged != 0;
  always @(posedge clk) begin
    if (stage && !full || more) staged <= staged + {{INDEX_BITS{committing}}, 1'b1};
    committing <= commit || more;
    {writing, reading} <= {more, peek};
    open <= !(more || peek);
    closing <= committing && !more || peek;
    if (rst || discard) staged <= 0;
    if (rst) {committing, writing, reading, closing} <= 0;
  end

  // Fetching a write takes the last three clocks of the lead.
  wire fetch, look;
  xorfib_delay #(.BITS(2), .CLOCKS(LEAD - 3)) lead (
      .clk(clk),
      .clear(rst),
      .in({writing, reading}),
      .out({fetch, look})
  );

  // Writes are replayed in order, so the last value for a cell stands.
  (* no_rw_check *) reg [ADDRESS_BITS+CELL_BITS-1:0] writes[0:PATCH_CELLS-1];
  reg [ADDRESS_BITS+CELL_BITS-1:0] fetched, held;
  reg [INDEX_BITS-1:0] next;
  reg [1:0] fetching, looking;

  always @(posedge clk) begin
    if (stage && !full) writes[staged[INDEX_BITS-1:0]] <= {address, value};
    next <= fetch ? next + 1'b1 : 0;
    fetched <= writes[next];
    held <= fetched;
    {slot_address, slot_value} <= held;
    if (looking[1]) slot_address <= address;
    {slot_write, fetching} <= {fetching, fetch};
    {slot_read, looking} <= {looking, look};
  end
endmodule

`default_nettype wire
