`default_nettype none

// Each port's flags and VLANs. A number past the last port reads as a port that is not live.
module xorfib_ports #(
    parameter PORTS = 16  // 2 to 1536.
) (
    input wire clk,

    input wire                     write_flags,
    input wire                     write_vlans,
    input wire [$clog2(PORTS)-1:0] write_port,
    input wire [              6:0] write_word,
    input wire [             31:0] write_value,

    // A frame's ingress port, answered one step of `advance` later.
    input  wire        advance,
    input  wire [10:0] ingress,
    output wire        ingress_live,
    output wire        ingress_learning,
    output wire        ingress_isolated,
    output wire [11:0] ingress_pvid,

    // The two ports of a looked-up frame, answered three clocks later.
    input  wire [$clog2(PORTS)-1:0] from,
    input  wire [             30:0] to,
    input  wire [             11:0] vid,
    output reg                      from_member,
    output reg                      to_member,
    output reg                      to_live,
    output reg                      to_isolated
);
  localparam PORT_BITS = $clog2(PORTS);
  localparam LIVE = 12, LEARNING = 13, ISOLATED = 14;

  reg [14:0] flags[0:PORTS-1];
  reg [31:0] vlans[0:PORTS*128-1];

  always @(posedge clk) begin
    if (write_flags) flags[write_port] <= write_value[14:0];
    if (write_vlans) vlans[{write_port, write_word}] <= write_value;
  end

  reg [14:0] ingress_flags;
  reg ingress_exists;

  always @(posedge clk) begin
    if (advance) begin
      ingress_flags  <= flags[ingress[PORT_BITS-1:0]];
      ingress_exists <= ingress < PORTS[10:0];
    end
  end

  assign ingress_live = ingress_exists && ingress_flags[LIVE];
  assign ingress_learning = ingress_flags[LEARNING];
  assign ingress_isolated = ingress_flags[ISOLATED];
  assign ingress_pvid = ingress_flags[11:0];

  reg [31:0] from_fetched, to_fetched, from_word, to_word;
  // verilator lint_off UNUSEDSIGNAL
  reg [14:0] to_flags;  // An egress port's PVID and learning do not matter.
  // verilator lint_on UNUSEDSIGNAL
  reg [4:0] fetched_bit, word_bit;
  reg to_exists, held_live, held_isolated;

  always @(posedge clk) begin
    from_fetched <= vlans[{from, vid[11:5]}];
    to_fetched <= vlans[{to[PORT_BITS-1:0], vid[11:5]}];
    to_flags <= flags[to[PORT_BITS-1:0]];
    to_exists <= to[30:11] == 0 && to[10:0] < PORTS[10:0];
    fetched_bit <= vid[4:0];

    {from_word, to_word, word_bit} <= {from_fetched, to_fetched, fetched_bit};
    {held_live, held_isolated} <= {to_exists && to_flags[LIVE], to_flags[ISOLATED]};

    {from_member, to_member} <= {from_word[word_bit], to_word[word_bit]};
    {to_live, to_isolated} <= {held_live, held_isolated};
  end
endmodule

`default_nettype wire
