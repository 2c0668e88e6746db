`default_nettype none

// One of the three arrays of cells, in dual-port block RAM. Each lane reads a cell in four
// clocks, or zero if `read` is low. A write takes lane 0's position, and spoils every read of
// its clock.
//
// A block RAM's output is slow, so each bank's goes straight into a register, and the choice
// between banks has a clock of its own.
module xorfib_array #(
    parameter DEPTH      = 32768,
    parameter BANK_DEPTH = 16384,  // A power of two.
    parameter CELL_BITS  = 16,
    parameter LANES      = 2
) (
    input wire clk,

    input  wire                           read,
    input  wire [LANES*$clog2(DEPTH)-1:0] positions,
    output wire [    LANES*CELL_BITS-1:0] cells,

    input wire                 write,
    input wire [CELL_BITS-1:0] value
);
  localparam POSITION_BITS = $clog2(DEPTH);
  localparam ROW_BITS = DEPTH < BANK_DEPTH ? POSITION_BITS : $clog2(BANK_DEPTH);
  localparam BANKS = (DEPTH + BANK_DEPTH - 1) / BANK_DEPTH;

  reg [LANES*ROW_BITS-1:0] rows;
  reg [CELL_BITS-1:0] new_cell;
  wire [LANES*BANKS*CELL_BITS-1:0] bank_cells;

  always @(posedge clk) new_cell <= value;

  genvar bank, lane;
  generate
    for (bank = 0; bank < BANKS; bank = bank + 1) begin : banks
      (* no_rw_check, ram_style = "block" *) reg [CELL_BITS-1:0] memory[0:(1<<ROW_BITS)-1];
      reg writing;

      always @(posedge clk) begin
        writing <= write && positions[0+:POSITION_BITS] >> ROW_BITS == bank;
        if (writing) memory[rows[0+:ROW_BITS]] <= new_cell;
      end

      for (lane = 0; lane < LANES; lane = lane + 1) begin : ports
        reg [CELL_BITS-1:0] fetched, held;
        always @(posedge clk) begin
          fetched <= memory[rows[lane*ROW_BITS+:ROW_BITS]];
          held    <= fetched;
        end
        assign bank_cells[(lane*BANKS+bank)*CELL_BITS+:CELL_BITS] = held;
      end
    end

    for (lane = 0; lane < LANES; lane = lane + 1) begin : lanes
      wire [BANKS*CELL_BITS-1:0] choices = bank_cells[lane*BANKS*CELL_BITS+:BANKS*CELL_BITS];
      wire [POSITION_BITS-1:0] chosen;
      wire reading;
      reg [CELL_BITS-1:0] result;

      always @(posedge clk) begin
        rows[lane*ROW_BITS+:ROW_BITS] <= positions[lane*POSITION_BITS+:ROW_BITS];
      end

      xorfib_delay #(.BITS(POSITION_BITS + 1), .CLOCKS(3)) choice (
          .clk(clk),
          .clear(1'b0),
          .in({read, positions[lane*POSITION_BITS+:POSITION_BITS] >> ROW_BITS}),
          .out({reading, chosen})
      );

      always @(posedge clk) result <= reading ? choices[chosen*CELL_BITS+:CELL_BITS] : 0;
      assign cells[lane*CELL_BITS+:CELL_BITS] = result;
    end
  endgenerate
endmodule

`default_nettype wire
