`default_nettype none

// The marking stage behind AXI ports: frames pass through unchanged, up to one per clock, and each
// gains a mark that says where it goes. docs/fpga.md describes the parameters and marks.
module xorfib_nic #(
    parameter DEPTH       = 32768,
    parameter BANK_DEPTH  = 16384,
    parameter CELL_BITS   = 16,
    parameter PORTS       = 16,
    parameter PATCH_CELLS = 512,
    parameter REPORTS     = 512,
    parameter DATA_BYTES  = 64,
    parameter USER_BITS   = 1
) (
    input wire clk,
    input wire rst,

    input  wire [8*DATA_BYTES-1:0] s_axis_tdata,
    input  wire [  DATA_BYTES-1:0] s_axis_tkeep,
    input  wire                    s_axis_tlast,
    input  wire [            10:0] s_axis_tid,     // The ingress port.
    input  wire [   USER_BITS-1:0] s_axis_tuser,
    input  wire                    s_axis_tvalid,
    output wire                    s_axis_tready,

    output wire [8*DATA_BYTES-1:0] m_axis_tdata,
    output wire [  DATA_BYTES-1:0] m_axis_tkeep,
    output wire                    m_axis_tlast,
    output wire [            10:0] m_axis_tid,
    output wire [   USER_BITS-1:0] m_axis_tuser,
    output wire [            25:0] m_axis_tdest,   // The mark: kind, VLAN and egress port.
    output wire                    m_axis_tvalid,
    input  wire                    m_axis_tready,

    input  wire [ 7:0] s_axil_awaddr,
    input  wire        s_axil_awvalid,
    output wire        s_axil_awready,
    input  wire [31:0] s_axil_wdata,
    input  wire [ 3:0] s_axil_wstrb,
    input  wire        s_axil_wvalid,
    output wire        s_axil_wready,
    output wire [ 1:0] s_axil_bresp,
    output wire        s_axil_bvalid,
    input  wire        s_axil_bready,
    input  wire [ 7:0] s_axil_araddr,
    input  wire        s_axil_arvalid,
    output wire        s_axil_arready,
    output wire [31:0] s_axil_rdata,
    output wire [ 1:0] s_axil_rresp,
    output wire        s_axil_rvalid,
    input  wire        s_axil_rready
);
  wire write, read, done;
  wire [7:0] address;
  wire [31:0] value, answer;

  xorfib_axil axil (
      .clk(clk), .rst(rst),
      .awaddr(s_axil_awaddr), .awvalid(s_axil_awvalid), .awready(s_axil_awready),
      .wdata(s_axil_wdata), .wstrb(s_axil_wstrb), .wvalid(s_axil_wvalid), .wready(s_axil_wready),
      .bresp(s_axil_bresp), .bvalid(s_axil_bvalid), .bready(s_axil_bready),
      .araddr(s_axil_araddr), .arvalid(s_axil_arvalid), .arready(s_axil_arready),
      .rdata(s_axil_rdata), .rresp(s_axil_rresp), .rvalid(s_axil_rvalid), .rready(s_axil_rready),
      .write(write), .read(read), .address(address), .value(value), .done(done), .answer(answer)
  );

  xorfib_stage #(
      .DEPTH(DEPTH), .BANK_DEPTH(BANK_DEPTH), .CELL_BITS(CELL_BITS), .PORTS(PORTS),
      .PATCH_CELLS(PATCH_CELLS), .REPORTS(REPORTS), .DATA_BYTES(DATA_BYTES), .USER_BITS(USER_BITS)
  ) stage (
      .clk(clk), .rst(rst),
      .s_axis_tdata(s_axis_tdata), .s_axis_tkeep(s_axis_tkeep), .s_axis_tlast(s_axis_tlast),
      .s_axis_tid(s_axis_tid), .s_axis_tuser(s_axis_tuser),
      .s_axis_tvalid(s_axis_tvalid), .s_axis_tready(s_axis_tready),
      .m_axis_tdata(m_axis_tdata), .m_axis_tkeep(m_axis_tkeep), .m_axis_tlast(m_axis_tlast),
      .m_axis_tid(m_axis_tid), .m_axis_tuser(m_axis_tuser), .m_axis_tdest(m_axis_tdest),
      .m_axis_tvalid(m_axis_tvalid), .m_axis_tready(m_axis_tready),
      .write(write), .read(read), .address(address), .value(value), .done(done), .answer(answer)
  );
endmodule

`default_nettype wire
