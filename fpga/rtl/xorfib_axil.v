`default_nettype none

// An AXI4-Lite slave that hands on one access at a time. A write goes before a read that waits
// with it, as on PCIe. A write of less than a whole word is refused with SLVERR.
module xorfib_axil (
    input wire clk,
    input wire rst,

    // verilator lint_off UNUSEDSIGNAL
    input  wire [ 7:0] awaddr,   // Registers are words, so the low two bits say nothing.
    input  wire [ 7:0] araddr,
    // verilator lint_on UNUSEDSIGNAL
    input  wire        awvalid,
    output reg         awready,
    input  wire [31:0] wdata,
    input  wire [ 3:0] wstrb,
    input  wire        wvalid,
    output wire        wready,
    output wire [ 1:0] bresp,
    output reg         bvalid,
    input  wire        bready,
    input  wire        arvalid,
    output reg         arready,
    output reg  [31:0] rdata,
    output wire [ 1:0] rresp,
    output reg         rvalid,
    input  wire        rready,

    // `write` or `read` pulses; `address` and `value` hold until `done` has pulsed.
    output reg         write,
    output reg         read,
    output reg  [ 7:0] address,
    output reg  [31:0] value,
    input  wire        done,
    input  wire [31:0] answer
);
  localparam [1:0] OKAY = 0, SLVERR = 2;

  reg busy, writing, whole;

  wire wants_write = awvalid && wvalid;

  assign wready = awready;
  assign bresp  = whole ? OKAY : SLVERR;
  assign rresp  = OKAY;

  always @(posedge clk) begin
    if (!busy) begin
      busy <= wants_write || arvalid;
      writing <= wants_write;
      address <= {wants_write ? awaddr[7:2] : araddr[7:2], 2'b00};
      {value, whole} <= {wdata, &wstrb};
    end
    awready <= !busy && wants_write;
    arready <= !busy && !wants_write && arvalid;
    write <= awready && whole;
    read <= arready;

    if (done) rdata <= answer;
    bvalid <= done && writing || awready && !whole || bvalid && !bready;
    rvalid <= done && !writing || rvalid && !rready;
    if (bvalid && bready || rvalid && rready) busy <= 0;

    if (rst) {busy, awready, arready, write, read, bvalid, rvalid} <= 0;
  end
endmodule

`default_nettype wire
