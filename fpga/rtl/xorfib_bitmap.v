`default_nettype none

// One bit for each port and VLAN, in block RAM. It is written a word of 32 VLANs at a time, and a
// bit is read in three clocks.
module xorfib_bitmap #(
    parameter PORTS = 16
) (
    input wire clk,

    input wire                     write,
    input wire [$clog2(PORTS)-1:0] write_port,
    input wire [              6:0] write_word,
    input wire [             31:0] write_value,

    input  wire [$clog2(PORTS)-1:0] port,
    input  wire [             11:0] vid,
    output reg                      is_set
);
  (* no_rw_check *) reg [31:0] words[0:PORTS*128-1];

  always @(posedge clk) if (write) words[{write_port, write_word}] <= write_value;

  // A read of the word that is being written is undefined, so the written bit stands in for it.
  // Synthesis would make that choice straight after the RAM's slow output; here it is a clock later.
  reg [31:0] word1, word2;
  reg [4:0] bit1, bit2;
  reg collided1, collided2, written1, written2;

  always @(posedge clk) begin
    word1 <= words[{port, vid[11:5]}];
    collided1 <= write && write_port == port && write_word == vid[11:5];
    {bit1, written1} <= {vid[4:0], write_value[vid[4:0]]};
    {word2, bit2, collided2, written2} <= {word1, bit1, collided1, written1};
    is_set <= collided2 ? written2 : word2[bit2];
  end
endmodule

`default_nettype wire
