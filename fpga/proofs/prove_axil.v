`default_nettype none

// The AXI4-Lite slave, under any master that keeps the rules: each request reaches the registers
// once and unchanged, and gets one response, which waits for the master.
module prove_axil (
    input wire        clk,
    input wire [ 7:0] awaddr,
    input wire        awvalid,
    input wire [31:0] wdata,
    input wire [ 3:0] wstrb,
    input wire        wvalid,
    input wire        bready,
    input wire [ 7:0] araddr,
    input wire        arvalid,
    input wire        rready,
    input wire        done,
    input wire [31:0] answer
);
  reg rst = 1;
  wire awready, wready, bvalid, arready, rvalid, write, read;
  wire [1:0] bresp, rresp;
  wire [7:0] address;
  wire [31:0] rdata, value;

  xorfib_axil axil (.*);

  holds #(8, 1) aw (clk, rst, awvalid, awready, awaddr);
  holds #(36, 1) w (clk, rst, wvalid, wready, {wdata, wstrb});
  holds #(8, 1) ar (clk, rst, arvalid, arready, araddr);
  holds #(2) b (clk, rst, bvalid, bready, bresp);
  holds #(34) r (clk, rst, rvalid, rready, {rdata, rresp});

  // The request that was last taken, and how far it has got.
  reg writing = 0, reading = 0, whole, passed_on = 0, finished = 0;
  reg [5:0] word;
  reg [31:0] data;
  wire takes_write = awvalid && awready, takes_read = arvalid && arready;

  always @(posedge clk) begin
    rst <= 0;
    if (takes_write) {writing, word, data, whole} <= {1'b1, awaddr[7:2], wdata, &wstrb};
    if (takes_read) {reading, word, whole} <= {1'b1, araddr[7:2], 1'b1};
    if (write || read) passed_on <= 1;
    if (done) {finished, data} <= {1'b1, answer};
    if (bvalid && bready || rvalid && rready) {writing, reading, passed_on, finished} <= 0;
  end

  always @* begin
    assume (!rst || !(awvalid || wvalid || arvalid));
    assume (!done || passed_on && !finished);

    assert (takes_write == (wvalid && wready));
    assert (takes_write + takes_read + writing + reading <= 3'd1);
    assert (write == (writing && whole && !passed_on) && read == (reading && !passed_on));
    if (write || read || passed_on && !finished) assert (address == {word, 2'b00} && (reading || value == data));
    assert (bvalid == (writing && (finished || !whole)) && rvalid == (reading && finished));
    if (bvalid) assert (bresp == (whole ? 0 : 2));
    if (rvalid) assert (rresp == 0 && rdata == data);
  end
endmodule

`default_nettype wire
