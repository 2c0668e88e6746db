`default_nettype none

// The forwarding decision of xdp-prog/src/decision.rs, six clocks after a frame's codes.
module xorfib_decide (
    input wire clk,
    input wire rst,
    input wire serving,
    input wire vlan_aware,

    // From xorfib_classify, by way of the lookup core.
    input wire        in_valid,
    input wire [47:0] in_source,
    input wire [11:0] in_vid,
    input wire [ 3:0] in_flags,
    input wire        in_discovery,
    input wire        in_malformed,
    input wire        in_multicast,
    input wire        in_reserved,
    input wire        in_bpdu,
    input wire        in_pause,

    // From xorfib_ports, five clocks later.
    input wire [10:0] from_number,
    input wire        known,
    input wire        from_member,
    input wire [10:0] to,
    input wire        hairpin,
    input wire        to_member,
    input wire        to_live,
    input wire        to_isolated,

    output reg        mark_valid,
    output reg [ 2:0] mark_kind,
    output reg [11:0] mark_vid,
    output reg [10:0] mark_port,

    output reg        report_valid,
    output reg [59:0] report_key,
    output reg [10:0] report_port
);
  localparam [2:0] BYPASS = 0, FORWARD = 1, FLOOD = 2, DROP = 3, LOCAL = 4;

  wire valid;
  xorfib_delay #(.CLOCKS(5)) strobe (.clk(clk), .clear(rst), .in(in_valid), .out(valid));

  wire [47:0] source;
  wire [11:0] vid;
  wire bridged, isolated, learning, live, discovery, malformed, multicast, reserved, bpdu, pause;

  xorfib_delay #(.BITS(70), .CLOCKS(5)) facts (
      .clk(clk),
      .clear(1'b0),
      .in({
        in_source, in_vid, in_flags, in_discovery,
        in_malformed, in_multicast, in_reserved, in_bpdu, in_pause
      }),
      .out({
        source, vid, bridged, isolated, learning, live, discovery,
        malformed, multicast, reserved, bpdu, pause
      })
  );

  wire ours = serving && live;
  wire admitted = !vlan_aware || from_member;
  wire hit = to_live && (!vlan_aware || to_member);

  reg [2:0] kind;
  always @* begin
    if (!ours) kind = BYPASS;
    else if (malformed || pause) kind = DROP;
    // A bridge with no spanning tree floods BPDUs. One with it needs them whatever the VLAN.
    else if (reserved && !(bpdu && admitted)) kind = LOCAL;
    else if (!admitted) kind = DROP;
    // A Linux bridge learns only from frames that it sees, and may answer ARP and ND itself.
    else if (bridged && (learning && !known || discovery)) kind = BYPASS;
    else if (multicast || !hit) kind = FLOOD;
    else if (hairpin || isolated && to_isolated) kind = DROP;
    else kind = FORWARD;
  end

  always @(posedge clk) begin
    mark_valid <= valid;
    mark_kind <= kind;
    mark_vid <= kind == FORWARD || kind == FLOOD ? vid : 0;
    mark_port <= kind == FORWARD ? to : 0;

    report_valid <= valid && ours && !malformed && admitted && learning && !known && !pause;
    report_key <= {vid, source};
    report_port <= from_number;
    if (rst) {mark_valid, report_valid} <= 0;
  end
endmodule

`default_nettype wire
