`default_nettype none

// One round of the hash, in five clocks: multiply modulo 2^64, then fold the high half into the
// low. The products are of 16-bit limbs, so that each fits one DSP block of any family.
module xorfib_round (
    input  wire        clk,
    input  wire [63:0] in,
    output reg  [63:0] out
);
  localparam [63:0] MULTIPLIER = 64'hd6e8_feb8_6659_fd93;

  wire [15:0] x0, x1, x2, x3, m0, m1, m2, m3;
  assign {x3, x2, x1, x0} = in;
  assign {m3, m2, m1, m0} = MULTIPLIER;

  // pIJ is xI * mJ, and weighs 2^(16 * (I + J)).
  wire [31:0] p00, p01, p10, p02, p11, p20;
  wire [15:0] p03, p12, p21, p30;
  xorfib_multiply m00 (.clk(clk), .limb(x0), .factor(m0), .product(p00));
  xorfib_multiply m01 (.clk(clk), .limb(x0), .factor(m1), .product(p01));
  xorfib_multiply m10 (.clk(clk), .limb(x1), .factor(m0), .product(p10));
  xorfib_multiply m02 (.clk(clk), .limb(x0), .factor(m2), .product(p02));
  xorfib_multiply m11 (.clk(clk), .limb(x1), .factor(m1), .product(p11));
  xorfib_multiply m20 (.clk(clk), .limb(x2), .factor(m0), .product(p20));
  xorfib_multiply #(.PRODUCT_BITS(16)) m03 (.clk(clk), .limb(x0), .factor(m3), .product(p03));
  xorfib_multiply #(.PRODUCT_BITS(16)) m12 (.clk(clk), .limb(x1), .factor(m2), .product(p12));
  xorfib_multiply #(.PRODUCT_BITS(16)) m21 (.clk(clk), .limb(x2), .factor(m1), .product(p21));
  xorfib_multiply #(.PRODUCT_BITS(16)) m30 (.clk(clk), .limb(x3), .factor(m0), .product(p30));

  // Each sum is indexed by the bits of the product that it adds to.
  reg [63:0] from0, most;
  reg [63:16] from16;
  reg [63:32] from32, rest;
  reg [63:48] from48;
  wire [63:32] high = most[63:32] + rest;
  always @(posedge clk) begin
    from0  <= {p02, p00};
    from16 <= {p03, p01} + {p30, p10};
    from32 <= p11 + p20;
    from48 <= p12 + p21;

    most   <= {from0[63:16] + from16, from0[15:0]};
    rest   <= {from32[63:48] + from48, from32[47:32]};

    out    <= {high, most[31:0] ^ high};
  end
endmodule

`default_nettype wire
