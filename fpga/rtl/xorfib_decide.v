`default_nettype none

// The forwarding decision of xdp-prog/src/decision.rs, four clocks after a frame's codes.
module xorfib_decide (
    input wire clk,
    input wire rst,
    input wire serving,
    input wire vlan_aware,

    // From xorfib_classify, by way of the lookup core.
    input wire        in_valid,
    input wire [10:0] in_from,
    input wire [47:0] in_source,
    input wire [11:0] in_vid,
    input wire        in_live,
    input wire        in_learning,
    input wire        in_isolated,
    input wire        in_malformed,
    input wire        in_multicast,
    input wire        in_link_local,
    input wire        in_pause,
    input wire [31:0] source_code,
    input wire [10:0] in_to,

    // From xorfib_ports, three clocks later.
    input wire from_member,
    input wire to_member,
    input wire to_live,
    input wire to_isolated,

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
  xorfib_delay #(.CLOCKS(3)) strobe (.clk(clk), .clear(rst), .in(in_valid), .out(valid));

  wire [10:0] from, to;
  wire [47:0] source;
  wire [11:0] vid;
  wire live, learning, isolated, malformed, multicast, link_local, pause, known, hairpin;

  xorfib_delay #(.BITS(91), .CLOCKS(3)) facts (
      .clk(clk),
      .clear(1'b0),
      .in({
        in_from, in_to, in_source, in_vid,
        in_live, in_learning, in_isolated, in_malformed, in_multicast, in_link_local, in_pause,
        source_code == {20'd0, in_from, 1'b0}, in_to == in_from
      }),
      .out({
        from, to, source, vid,
        live, learning, isolated, malformed, multicast, link_local, pause,
        known, hairpin
      })
  );

  wire ours = serving && live;
  wire admitted = !vlan_aware || from_member;
  wire hit = to_live && (!vlan_aware || to_member);

  reg [2:0] kind;
  always @* begin
    if (!ours) kind = BYPASS;
    else if (malformed || pause) kind = DROP;
    else if (link_local) kind = LOCAL;
    else if (!admitted) kind = DROP;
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
    report_port <= from;
    if (rst) {mark_valid, report_valid} <= 0;
  end
endmodule

`default_nettype wire
