`default_nettype none

// Drives mapembed_lookup with one line of its standard input on each clock, and prints each
// answer with its clock. fiblab's tests write the lines, and check the answers.
module bench;
  localparam STDIN = 32'h8000_0000;

  reg clk = 0, rst = 1, key_valid = 0;
  reg [63:0] seed, key;
  reg [9:0] share;
  reg [10:0] buckets;
  reg [2:0] write_layers;
  reg [15:0] write_slots;
  reg [11:0] address;
  reg [80:0] data;
  wire valid, found;
  wire [15:0] value;
  integer clock;

  mapembed_lookup lookup (
      .write_cell(address), .write_offset(data[3:0]),
      .write_bucket(address[9:0]), .write_entry(data), .*
  );

  initial begin
    if ($fscanf(STDIN, "%h %h %h", seed, share, buckets) != 3) $fatal(1, "no geometry");
    #1 clk = 1;
    #1 {clk, rst} = 0;
    for (
        clock = 1;
        $fscanf(STDIN, "%h %h %h %h %h %h", write_layers, write_slots, address, data, key_valid, key) == 6;
        clock = clock + 1
    ) begin
      #1 clk = 1;
      #1 clk = 0;
      if (valid !== 0) $display("%0d %0d %0d", clock, found, value);
    end
  end
endmodule

`default_nettype wire
