`default_nettype none

// The registers, as docs/fpga.md describes them.
module xorfib_control #(
    parameter DEPTH       = 32768,
    parameter CELL_BITS   = 16,
    parameter PORTS       = 16,
    parameter PATCH_CELLS = 512,
    parameter REPORTS     = 512
) (
    input wire clk,
    input wire rst,

    // From xorfib_axil.
    input  wire        write,
    input  wire        read,
    input  wire [ 7:0] address,
    input  wire [31:0] value,
    output reg         done,
    output reg  [31:0] answer,

    output reg                   new_session,
    output reg                   serving,
    output reg [           63:0] seed,
    output reg [$clog2(DEPTH):0] segment,
    output reg [  CELL_BITS-1:0] cell_mask,
    output reg                   vlan_aware,

    output reg                      cell_stage,
    output reg                      cell_commit,
    output reg                      cell_peek,
    output wire [              1:0] cell_array,
    output wire [$clog2(DEPTH)-1:0] cell_position,
    input  wire                     cell_full,

    output reg         ask,
    output reg  [63:0] ask_key,
    input  wire        core_done,  // Ends a commit, a peek or an ask.
    input  wire [31:0] core_answer,

    output reg                     write_flags,
    output reg                     write_vlans,
    output reg [$clog2(PORTS)-1:0] port,
    output reg [              6:0] port_word,

    output reg                      report_poll,
    output reg                      report_pop,
    input  wire [$clog2(REPORTS):0] report_count,
    input  wire [             59:0] report_key,
    input  wire [             10:0] report_port,

    // What to count: a frame of each kind of mark, then a lost report.
    input wire [5:0] events
);
  localparam [31:0] THIS_IDENTITY = "XFIB", THIS_MAP = 1, THIS_LAYOUT = 1;
  // In FEATURES: PORT_FLAGS takes a number, and the bridged flag.
  localparam [31:0] NUMBERED_PORTS = 1;

  localparam [7:0]
      IDENTITY = 8'h00, MAP_VERSION = 8'h04, LAYOUT_VERSION = 8'h08, SESSION = 8'h0c,
      MAX_DEPTH = 8'h10, MAX_CELL_BITS = 8'h14, MAX_PORTS = 8'h18, MAX_PATCH_CELLS = 8'h1c,
      SERVE = 8'h20, LEASE = 8'h24, SEED_LOW = 8'h28, SEED_HIGH = 8'h2c,
      SEGMENT = 8'h30, CELL_MASK = 8'h34, VLAN_AWARE = 8'h38, FEATURES = 8'h3c,
      CELL_INDEX = 8'h40, CELL_DATA = 8'h44, COMMIT = 8'h48,
      KEY_LOW = 8'h50, KEY_HIGH = 8'h54, KEY_CODE = 8'h58,
      PORT_INDEX = 8'h60, PORT_FLAGS = 8'h64, PORT_VLANS = 8'h68,
      REPORT_COUNT = 8'h70, REPORT_KEY_LOW = 8'h74, REPORT_KEY_HIGH = 8'h78, REPORT_PORT = 8'h7c,
      BYPASSED = 8'h80, FORWARDED = 8'h84, FLOODED = 8'h88, DROPPED = 8'h8c,
      LOCAL = 8'h90, REPORTS_LOST = 8'h94;

  localparam POSITION_BITS = $clog2(DEPTH);
  // More clocks than a frame takes from its first beat to its mark.
  localparam [5:0] SETTLE_CLOCKS = 32;

  reg [31:0] session, cell_index;
  reg [32:0] lease;  // The top bit is set when the countdown passes zero.
  reg port_exists, cell_exists, holds_session, refused;
  wire expired = serving && lease[32];

  assign cell_array = cell_index[31:30];
  assign cell_position = cell_index[POSITION_BITS-1:0];

  // Accesses that take time. Serving starts, and a change to a port's flags ends, only once the
  // frames that were under way have their marks.
  wire uses_core = write && address == COMMIT || read && address == KEY_CODE
      || read && address == CELL_DATA && cell_exists;
  wire settles = write && (address == SERVE || address == PORT_FLAGS && serving);
  reg [5:0] settling;
  reg settled;

  always @(posedge clk) begin
    if (settles) settling <= SETTLE_CLOCKS;
    else if (settling != 0) settling <= settling - 1'b1;
    settled <= settling == 2;
    done <= (write || read) && !uses_core && !settles || core_done || settled;

    new_session <= write && address == SESSION;
    cell_stage <= write && address == CELL_DATA && cell_exists;
    cell_peek <= read && address == CELL_DATA && cell_exists;
    cell_commit <= write && address == COMMIT;
    ask <= read && address == KEY_CODE;
    write_flags <= write && address == PORT_FLAGS && port_exists;
    write_vlans <= write && address == PORT_VLANS && port_exists;
    report_poll <= read && address == REPORT_COUNT;
    report_pop <= read && address == REPORT_PORT;
    if (rst) {settling, settled, done, cell_commit, cell_peek, ask} <= 0;
  end

  // Whatever would leave the table wrong ends the session, which the driver's next read shows.
  always @(posedge clk) begin
    cell_exists <= cell_array != 3 && cell_index[29:0] < DEPTH[29:0];
    holds_session <= value == session && session != 0;
    refused <= write && (address == CELL_DATA && (cell_full || !cell_exists)
        || address == SEGMENT && value > DEPTH
        || (address == PORT_FLAGS || address == PORT_VLANS) && !port_exists);
  end

  always @(posedge clk) begin
    if (serving) lease <= lease - 1'b1;
    if (done && address == CELL_DATA) cell_index[29:0] <= cell_index[29:0] + 1'b1;
    if (settled && address == SERVE) serving <= holds_session;

    if (write) begin
      case (address)
        SESSION: {serving, session} <= {1'b0, value};
        SEED_LOW: {serving, seed[31:0]} <= {1'b0, value};
        SEED_HIGH: {serving, seed[63:32]} <= {1'b0, value};
        SEGMENT: {serving, segment} <= {1'b0, value[POSITION_BITS:0]};
        CELL_MASK: {serving, cell_mask} <= {1'b0, value[CELL_BITS-1:0]};
        VLAN_AWARE: {serving, vlan_aware} <= {1'b0, value[0]};
        LEASE: lease <= {1'b0, value};
        CELL_INDEX: cell_index <= value;
        KEY_LOW: ask_key[31:0] <= value;
        KEY_HIGH: ask_key[63:32] <= value;
        PORT_INDEX: begin
          {port, port_word} <= {value[16+:$clog2(PORTS)], value[6:0]};
          port_exists <= value[31:16] < PORTS[15:0];
        end
        default: ;
      endcase
    end

    if (rst || refused || expired) {serving, session} <= 0;
    if (rst) {lease, seed, segment, cell_mask, vlan_aware, cell_index, ask_key, port_exists} <= 0;
  end

  reg [6*32-1:0] counters;
  integer i;

  always @(posedge clk) begin
    for (i = 0; i < 6; i = i + 1) if (events[i]) counters[32*i+:32] <= counters[32*i+:32] + 1'b1;
    if (rst) counters <= 0;
  end

  always @(posedge clk) begin
    answer <= 0;
    case (address)
      IDENTITY: answer <= THIS_IDENTITY;
      MAP_VERSION: answer <= THIS_MAP;
      LAYOUT_VERSION: answer <= THIS_LAYOUT;
      SESSION: answer <= session;
      MAX_DEPTH: answer <= DEPTH;
      MAX_CELL_BITS: answer <= CELL_BITS;
      MAX_PORTS: answer <= PORTS;
      MAX_PATCH_CELLS: answer <= PATCH_CELLS;
      SERVE: answer[0] <= serving;
      LEASE: if (!lease[32]) answer <= lease[31:0];
      SEED_LOW: answer <= seed[31:0];
      SEED_HIGH: answer <= seed[63:32];
      SEGMENT: answer[POSITION_BITS:0] <= segment;
      CELL_MASK: answer[CELL_BITS-1:0] <= cell_mask;
      VLAN_AWARE: answer[0] <= vlan_aware;
      FEATURES: answer <= NUMBERED_PORTS;
      CELL_INDEX: answer <= cell_index;
      CELL_DATA, KEY_CODE: if (core_done) answer <= core_answer;
      REPORT_COUNT: answer[$clog2(REPORTS):0] <= report_count;
      REPORT_KEY_LOW: answer <= report_key[31:0];
      REPORT_KEY_HIGH: answer[27:0] <= report_key[59:32];
      REPORT_PORT: answer[10:0] <= report_port;
      BYPASSED: answer <= counters[0+:32];
      FORWARDED: answer <= counters[32+:32];
      FLOODED: answer <= counters[64+:32];
      DROPPED: answer <= counters[96+:32];
      LOCAL: answer <= counters[128+:32];
      REPORTS_LOST: answer <= counters[160+:32];
      default: ;
    endcase
  end
endmodule

`default_nettype wire
