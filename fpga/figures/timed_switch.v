`default_nettype none

// The whole switch between registers, for place and route. It is a two-port card: four ports' queues
// and the table take 90% of the ECP5-85F's block RAM, which is too congested to route in good time.
module timed_switch #(
    parameter PORTS       = 2,
    parameter DATA_BYTES  = 16,
    parameter QUEUE_BYTES = 8192
) (
    input  wire clk,
    input  wire serial_in,
    output wire serial_out
);
  localparam BYTES = PORTS * DATA_BYTES;

  // Each vector holds the host's streams above the wires'.
  wire [16*BYTES-1:0] in_data, out_data;
  wire [2*BYTES-1:0] in_keep, out_keep;
  wire [2*PORTS-1:0] in_last, in_user, in_valid, in_ready, out_last, out_valid, out_ready;
  wire rst, awvalid, awready, wvalid, wready, bvalid, bready, arvalid, arready, rvalid, rready;
  wire [7:0] awaddr, araddr;
  wire [31:0] wdata, rdata;
  wire [3:0] wstrb;
  wire [1:0] bresp, rresp;

  pins #(.INPUTS(58 + 18 * BYTES + 8 * PORTS), .OUTPUTS(41 + 18 * BYTES + 6 * PORTS)) pins (
      .clk(clk), .serial_in(serial_in), .serial_out(serial_out),
      .inputs({
        in_data, in_keep, in_last, in_user, in_valid, out_ready,
        awaddr, awvalid, wdata, wstrb, wvalid, bready, araddr, arvalid, rready, rst
      }),
      .outputs({
        out_data, out_keep, out_last, out_valid, in_ready,
        awready, wready, bresp, bvalid, arready, rdata, rresp, rvalid
      })
  );

  xorfib_switch #(.PORTS(PORTS), .DATA_BYTES(DATA_BYTES), .QUEUE_BYTES(QUEUE_BYTES)) card (
      .clk(clk), .rst(rst),
      .s_axis_wire_tdata(in_data[0+:8*BYTES]), .s_axis_host_tdata(in_data[8*BYTES+:8*BYTES]),
      .s_axis_wire_tkeep(in_keep[0+:BYTES]), .s_axis_host_tkeep(in_keep[BYTES+:BYTES]),
      .s_axis_wire_tlast(in_last[0+:PORTS]), .s_axis_host_tlast(in_last[PORTS+:PORTS]),
      .s_axis_wire_tuser(in_user[0+:PORTS]), .s_axis_host_tuser(in_user[PORTS+:PORTS]),
      .s_axis_wire_tvalid(in_valid[0+:PORTS]), .s_axis_host_tvalid(in_valid[PORTS+:PORTS]),
      .s_axis_wire_tready(in_ready[0+:PORTS]), .s_axis_host_tready(in_ready[PORTS+:PORTS]),
      .m_axis_wire_tdata(out_data[0+:8*BYTES]), .m_axis_host_tdata(out_data[8*BYTES+:8*BYTES]),
      .m_axis_wire_tkeep(out_keep[0+:BYTES]), .m_axis_host_tkeep(out_keep[BYTES+:BYTES]),
      .m_axis_wire_tlast(out_last[0+:PORTS]), .m_axis_host_tlast(out_last[PORTS+:PORTS]),
      .m_axis_wire_tvalid(out_valid[0+:PORTS]), .m_axis_host_tvalid(out_valid[PORTS+:PORTS]),
      .m_axis_wire_tready(out_ready[0+:PORTS]), .m_axis_host_tready(out_ready[PORTS+:PORTS]),
      .s_axil_awaddr(awaddr), .s_axil_awvalid(awvalid), .s_axil_awready(awready),
      .s_axil_wdata(wdata), .s_axil_wstrb(wstrb), .s_axil_wvalid(wvalid), .s_axil_wready(wready),
      .s_axil_bresp(bresp), .s_axil_bvalid(bvalid), .s_axil_bready(bready),
      .s_axil_araddr(araddr), .s_axil_arvalid(arvalid), .s_axil_arready(arready),
      .s_axil_rdata(rdata), .s_axil_rresp(rresp), .s_axil_rvalid(rvalid), .s_axil_rready(rready)
  );
endmodule

`default_nettype wire
