`default_nettype none

// The registers that xorfib_switch adds. They listen to the same accesses as xorfib_control,
// which ends each one, and `answer` is ORed into its answer.
module xorfib_switch_control #(
    parameter PORTS = 4
) (
    input wire clk,
    input wire rst,

    input  wire        write,
    input  wire [ 7:0] address,
    // verilator lint_off UNUSEDSIGNAL
    input  wire [31:0] value,
    // verilator lint_on UNUSEDSIGNAL
    output reg  [31:0] answer,

    output reg                     new_session,
    output reg                     write_mtu,
    output reg                     write_untagged,
    output reg [$clog2(PORTS)-1:0] port,
    output reg [              6:0] port_word,

    // Every port's count, a clock after `counter`.
    output wire [         3:0] counter,
    input  wire [PORTS*32-1:0] counts
);
  localparam [7:0]
      SESSION = 8'h0c, FEATURES = 8'h3c, PORT_MTU = 8'h5c, PORT_INDEX = 8'h60,
      PORT_UNTAGGED = 8'h6c, PORT_COUNTERS = 8'hc0;
  localparam [31:0] SWITCH = 2;

  reg port_exists;

  assign counter = address[5:2];

  always @(posedge clk) begin
    if (write && address == PORT_INDEX) begin
      {port, port_word} <= {value[16+:$clog2(PORTS)], value[6:0]};
      port_exists <= value[31:16] < PORTS[15:0];
    end
    new_session <= write && address == SESSION;
    write_mtu <= write && address == PORT_MTU && port_exists;
    write_untagged <= write && address == PORT_UNTAGGED && port_exists;

    answer <= 0;
    if (address == FEATURES) answer <= SWITCH;
    if (address >= PORT_COUNTERS && port_exists) answer <= counts[32*port+:32];
    if (rst) port_exists <= 0;
  end
endmodule

`default_nettype wire
