`default_nettype none

// Every AXI4-Stream that xorfib_switch and xorfib_nic drive keeps the rules, whatever comes in and
// whoever stalls. On the switch, a frame also has no gaps and no beats of another, and a bad one
// never comes out. A beat is two bits here: whether it is bad, and whether it is the host's.
module prove_streams (
    input wire       clk,
    input wire [4:0] in_valid,
    input wire [4:0] in_last,
    input wire [4:0] in_bad,
    input wire [3:0] ready,
    input wire       mark_valid,
    input wire       mark
);
  localparam WIRE = 0, HOST = 1, FORWARDED = 2, PUNTED = 3, RECEIVED = 2, STAGE = 4;

  reg rst = 1;
  always @(posedge clk) rst <= 0;

  wire [2:0] valid, last;
  wire [5:0] beats;

  xorfib_queues #(.BITS(2), .DEPTH(4)) queues (
      .clk(clk), .rst(rst), .counter(4'd0),
      .from_wire_valid(in_valid[WIRE]), .from_wire({in_bad[WIRE], 1'b0}),
      .from_wire_last(in_last[WIRE]), .from_wire_bad(in_bad[WIRE]),
      .from_host_valid(in_valid[HOST]), .from_host({in_bad[HOST], 1'b1}),
      .from_host_last(in_last[HOST]), .from_host_bad(in_bad[HOST]),
      .forwarded_valid(in_valid[FORWARDED]), .forwarded({in_bad[FORWARDED], 1'b0}),
      .forwarded_last(in_last[FORWARDED]), .forwarded_discard(in_bad[FORWARDED]),
      .punted_valid(in_valid[PUNTED]), .punted({in_bad[PUNTED], 1'b0}),
      .punted_last(in_last[PUNTED]), .punted_discard(in_bad[PUNTED]),
      .to_wire_valid(valid[WIRE]), .to_wire_ready(ready[WIRE]),
      .to_wire(beats[2*WIRE+:2]), .to_wire_last(last[WIRE]),
      .to_host_valid(valid[HOST]), .to_host_ready(ready[HOST]),
      .to_host(beats[2*HOST+:2]), .to_host_last(last[HOST]),
      .received_valid(valid[RECEIVED]), .received_ready(ready[RECEIVED]),
      .received(beats[2*RECEIVED+:2]), .received_last(last[RECEIVED])
  );

  genvar i;
  generate
    for (i = 0; i < 3; i = i + 1) begin : streams
      wire bad = beats[2*i+1], hosts = beats[2*i];
      reg mid_frame = 0, was_hosts;

      holds #(3) rule (clk, rst, valid[i], ready[i], {last[i], bad, hosts});

      always @(posedge clk) if (valid[i] && ready[i]) {mid_frame, was_hosts} <= {!last[i], hosts};

      always @* begin
        if (valid[i]) assert (!bad);
        if (mid_frame) assert (valid[i] && hosts == was_hosts);
      end
    end
  endgenerate

  wire marked_valid;
  wire [2:0] marked;

  xorfib_buffer #(.BEAT_BITS(1), .MARK_BITS(1), .DEPTH(4)) buffer (
      .clk(clk), .rst(rst),
      .in_valid(in_valid[STAGE]), .in_last(in_last[STAGE]), .in_beat(in_bad[STAGE]),
      .mark_valid(mark_valid), .mark(mark),
      .out_valid(marked_valid), .out_ready(ready[3]),
      .out_last(marked[0]), .out_beat(marked[1]), .out_mark(marked[2])
  );

  holds #(3) marked_rule (clk, rst, marked_valid, ready[3], marked);
endmodule

`default_nettype wire
