`default_nettype none

// The whole NIC stage between registers, for place and route.
module timed_nic #(
    parameter DEPTH      = 32768,
    parameter CELL_BITS  = 16,
    parameter DATA_BYTES = 64
) (
    input  wire clk,
    input  wire serial_in,
    output wire serial_out
);
  wire rst, in_last, in_user, in_valid, in_ready, out_last, out_user, out_valid, out_ready;
  wire [8*DATA_BYTES-1:0] in_data, out_data;
  wire [DATA_BYTES-1:0] in_keep, out_keep;
  wire [10:0] in_id, out_id;
  wire [25:0] mark;
  wire awvalid, awready, wvalid, wready, bvalid, bready, arvalid, arready, rvalid, rready;
  wire [7:0] awaddr, araddr;
  wire [31:0] wdata, rdata;
  wire [3:0] wstrb;
  wire [1:0] bresp, rresp;

  pins #(.INPUTS(73 + 9 * DATA_BYTES), .OUTPUTS(82 + 9 * DATA_BYTES)) pins (
      .clk(clk), .serial_in(serial_in), .serial_out(serial_out),
      .inputs({
        in_data, in_keep, in_last, in_id, in_user, in_valid, out_ready,
        awaddr, awvalid, wdata, wstrb, wvalid, bready, araddr, arvalid, rready, rst
      }),
      .outputs({
        out_data, out_keep, out_last, out_id, out_user, mark, out_valid, in_ready,
        awready, wready, bresp, bvalid, arready, rdata, rresp, rvalid
      })
  );

  xorfib_nic #(.DEPTH(DEPTH), .CELL_BITS(CELL_BITS), .DATA_BYTES(DATA_BYTES)) nic (
      .clk(clk), .rst(rst),
      .s_axis_tdata(in_data), .s_axis_tkeep(in_keep), .s_axis_tlast(in_last), .s_axis_tid(in_id),
      .s_axis_tuser(in_user), .s_axis_tvalid(in_valid), .s_axis_tready(in_ready),
      .m_axis_tdata(out_data), .m_axis_tkeep(out_keep), .m_axis_tlast(out_last),
      .m_axis_tid(out_id), .m_axis_tuser(out_user), .m_axis_tdest(mark),
      .m_axis_tvalid(out_valid), .m_axis_tready(out_ready),
      .s_axil_awaddr(awaddr), .s_axil_awvalid(awvalid), .s_axil_awready(awready),
      .s_axil_wdata(wdata), .s_axil_wstrb(wstrb), .s_axil_wvalid(wvalid), .s_axil_wready(wready),
      .s_axil_bresp(bresp), .s_axil_bvalid(bvalid), .s_axil_bready(bready),
      .s_axil_araddr(araddr), .s_axil_arvalid(arvalid), .s_axil_arready(arready),
      .s_axil_rdata(rdata), .s_axil_rresp(rresp), .s_axil_rvalid(rvalid), .s_axil_rready(rready)
  );
endmodule

`default_nettype wire
