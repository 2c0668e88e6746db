`default_nettype none

// The queue of unknown, moved and probed sources.
//
// One new host at line rate would fill it within microseconds. So a small cache remembers the
// latest reports since the driver last polled, and an exact repeat is left out. That loses
// nothing: the driver has yet to read the original.
module xorfib_reports #(
    parameter DEPTH = 512  // A power of two.
) (
    input wire clk,
    input wire rst,

    input wire        in_valid,
    input wire [59:0] in_key,
    input wire [10:0] in_port,

    input  wire                   poll,
    output wire [$clog2(DEPTH):0] count,
    input  wire                   pop,
    output reg  [           59:0] key,
    output reg  [           10:0] port,
    output reg                    lost
);
  localparam SLOT_BITS = 6, SLOTS = 1 << SLOT_BITS;

  // By the key alone, so that a move away and back again is not a repeat.
  function [SLOT_BITS-1:0] slot_of(input [59:0] bits);
    integer i;
    begin
      slot_of = 0;
      for (i = 0; i < 60; i = i + SLOT_BITS) slot_of = slot_of ^ bits[i+:SLOT_BITS];
    end
  endfunction

  // Block RAM is too slow to compare from.
  (* ram_style = "distributed" *) reg [70:0] recent[0:SLOTS-1];
  reg [SLOTS-1:0] fresh;
  reg [SLOT_BITS-1:0] slot;
  reg [70:0] arriving, checking, previous, leaving;
  reg arrives, checks, leaves, previous_fresh, repeated;

  always @(posedge clk) begin
    {arrives, arriving, slot} <= {in_valid, in_port, in_key, slot_of(in_key)};

    {checks, checking} <= {arrives, arriving};
    {previous_fresh, previous} <= {fresh[slot], recent[slot]};
    if (arrives) recent[slot] <= arriving;
    if (arrives) fresh[slot] <= 1;

    {leaves, leaving} <= {checks, checking};
    repeated <= previous_fresh && previous == checking;

    if (rst || poll) fresh <= 0;
    if (rst) {arrives, checks, leaves} <= 0;
  end

  wire wanted = leaves && !repeated;
  wire room, waiting;
  wire [70:0] oldest;

  xorfib_fifo #(.BITS(71), .DEPTH(DEPTH)) queue (
      .clk(clk),
      .rst(rst),
      .in_valid(wanted),
      .in_ready(room),
      .in(leaving),
      .out_valid(waiting),
      .out_ready(pop),
      .out(oldest),
      .count(count)
  );

  // The queue is a block RAM, whose slow output needs a register close by.
  reg [70:0] held;
  reg holding;

  always @(posedge clk) begin
    {holding, held} <= {waiting, oldest};
    {port, key} <= holding ? held : 0;
    lost <= wanted && !room && !rst;
  end
endmodule

`default_nettype wire
