`default_nettype none

// Each port's flags and VLANs, and its number: what the table's codes call it. A port past the
// last, or a number that no port has, reads as a port that is not live.
module xorfib_ports #(
    parameter PORTS = 16  // 2 to 1536.
) (
    input wire clk,

    // `write_port` and `write_value` are steady for a clock before a write.
    input wire                     write_flags,
    input wire                     write_vlans,
    input wire [$clog2(PORTS)-1:0] write_port,
    input wire [              6:0] write_word,
    input wire [             31:0] write_value,

    // A frame's ingress port, answered one step of `advance` later.
    input  wire        advance,
    input  wire [10:0] ingress,
    output wire [ 3:0] ingress_flags,  // Bridged, isolated, learning, live.
    output wire [11:0] ingress_pvid,

    // A looked-up frame, answered five clocks later.
    input  wire [$clog2(PORTS)-1:0] from,
    input  wire [             11:0] vid,
    input  wire [             31:0] source_code,
    input  wire [             31:1] destination_code,  // Without its probe bit.
    output wire [             10:0] from_number,
    output wire                     known,             // The source is on `from`, and not probed.
    output wire                     from_member,
    output wire [             10:0] to,
    output wire                     hairpin,
    output wire                     to_member,
    output reg                      to_live,
    output reg                      to_isolated
);
  localparam PORT_BITS = $clog2(PORTS), NUMBERS = 2048;
  localparam LIVE = 12, ISOLATED = 14, NUMBERED = 31;

  reg [15:0] flags[0:PORTS-1];
  reg [10:0] numbers[0:PORTS-1];
  // The last live port to have each number. It counts only while `numbers` agrees, so it never
  // needs clearing. The zeros are for simulators, which would spread an unknown value.
  (* no_rw_check *) reg [PORT_BITS-1:0] holders[0:NUMBERS-1];
  integer i;
  initial for (i = 0; i < NUMBERS; i = i + 1) holders[i] = 0;

  reg [10:0] write_number;

  always @(posedge clk) begin
    write_number <= 0;
    if (write_value[NUMBERED]) write_number <= write_value[26:16];
    else write_number[PORT_BITS-1:0] <= write_port;

    if (write_flags) {numbers[write_port], flags[write_port]} <= {write_number, write_value[15:0]};
    if (write_flags && write_value[LIVE]) holders[write_number] <= write_port;
  end

  reg [15:0] fetched_flags;
  reg ingress_exists;

  always @(posedge clk) begin
    if (advance) begin
      fetched_flags  <= flags[ingress[PORT_BITS-1:0]];
      ingress_exists <= ingress < PORTS[10:0];
    end
  end

  assign ingress_flags = {fetched_flags[15:13], ingress_exists && fetched_flags[LIVE]};
  assign ingress_pvid  = fetched_flags[11:0];

  // Each name ends in the number of clocks since the codes.
  wire [PORT_BITS-1:0] from2;
  wire [11:0] vid2;
  wire [10:0] wanted3, claimed3;
  wire names_port3, claims_port3;

  xorfib_delay #(.BITS(PORT_BITS + 12), .CLOCKS(2)) frame (
      .clk(clk), .clear(1'b0), .in({from, vid}), .out({from2, vid2})
  );

  xorfib_delay #(.BITS(24), .CLOCKS(3)) codes (
      .clk(clk), .clear(1'b0),
      .in({
        destination_code[31:12] == 0, destination_code[11:1],
        source_code[31:12] == 0 && !source_code[0], source_code[11:1]
      }),
      .out({names_port3, wanted3, claims_port3, claimed3})
  );

  reg [PORT_BITS-1:0] to1;
  reg [10:0] to2, to_number3, from_number3;
  reg to_exists3, to_live3, to_isolated3, to_live4, to_isolated4;
  wire [PORT_BITS-1:0] exit2 = to2[PORT_BITS-1:0];

  xorfib_bitmap #(.PORTS(PORTS)) from_vlans (
      .clk(clk), .write(write_vlans),
      .write_port(write_port), .write_word(write_word), .write_value(write_value),
      .port(from2), .vid(vid2), .is_set(from_member)
  );

  xorfib_bitmap #(.PORTS(PORTS)) to_vlans (
      .clk(clk), .write(write_vlans),
      .write_port(write_port), .write_word(write_word), .write_value(write_value),
      .port(exit2), .vid(vid2), .is_set(to_member)
  );

  always @(posedge clk) begin
    to1 <= holders[destination_code[11:1]];

    to2 <= 0;
    to2[PORT_BITS-1:0] <= to1;

    {from_number3, to_number3} <= {numbers[from2], numbers[exit2]};
    {to_live3, to_isolated3} <= {flags[exit2][LIVE], flags[exit2][ISOLATED]};
    to_exists3 <= to2 < PORTS[10:0];

    to_isolated4 <= to_isolated3;
    to_live4 <= names_port3 && to_exists3 && to_live3 && to_number3 == wanted3;

    {to_live, to_isolated} <= {to_live4, to_isolated4};
  end

  xorfib_delay #(.BITS(12), .CLOCKS(3)) egress (
      .clk(clk), .clear(1'b0), .in({to2, exit2 == from2}), .out({to, hairpin})
  );

  xorfib_delay #(.BITS(12), .CLOCKS(2)) source (
      .clk(clk), .clear(1'b0),
      .in({from_number3, claims_port3 && claimed3 == from_number3}), .out({from_number, known})
  );
endmodule

`default_nettype wire
