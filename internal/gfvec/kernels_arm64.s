//go:build !purego

#include "textflag.h"

// These kernels are written by hand, since avo has no arm64. A packed row is
// steps of 32 bytes: the low bytes of 16 symbols, then their high bytes.
// V15 holds the nibble mask, and V4 to V6 are scratch.

// ADD_NIBBLES adds to sum what two tables make of the low and the high nibbles in V4 and V5.
#define ADD_NIBBLES(low, high, sum) \
	VTBL V4.B16, [low.B16], V6.B16;  \
	VEOR V6.B16, sum.B16, sum.B16;   \
	VTBL V5.B16, [high.B16], V6.B16; \
	VEOR V6.B16, sum.B16, sum.B16

#define SPLIT(bytes) \
	VAND  V15.B16, bytes.B16, V4.B16; \
	VUSHR $4, bytes.B16, V5.B16

// MUL_ADD adds the factor times the step in V2 and V3 to the one in V0 and V1.
#define MUL_ADD \
	SPLIT(V2);                 \
	ADD_NIBBLES(V16, V18, V0); \
	ADD_NIBBLES(V17, V19, V1); \
	SPLIT(V3);                 \
	ADD_NIBBLES(V20, V22, V0); \
	ADD_NIBBLES(V21, V23, V1)

// LOAD_FACTOR puts the tables of the factor in R5 into V16 to V23. R4 has all entries.
#define LOAD_FACTOR \
	AND    $0xff, R5, R6;                                  \
	ADD    R6<<7, R4, R6;                                  \
	LSR    $8, R5, R7;                                     \
	ADD    $256, R7;                                       \
	ADD    R7<<7, R4, R7;                                  \
	VLD1.P 64(R6), [V16.B16, V17.B16, V18.B16, V19.B16];   \
	VLD1   (R6), [V20.B16, V21.B16, V22.B16, V23.B16];     \
	VLD1.P 64(R7), [V24.B16, V25.B16, V26.B16, V27.B16];   \
	VLD1   (R7), [V28.B16, V29.B16, V30.B16, V31.B16];     \
	VEOR   V24.B16, V16.B16, V16.B16;                      \
	VEOR   V25.B16, V17.B16, V17.B16;                      \
	VEOR   V26.B16, V18.B16, V18.B16;                      \
	VEOR   V27.B16, V19.B16, V19.B16;                      \
	VEOR   V28.B16, V20.B16, V20.B16;                      \
	VEOR   V29.B16, V21.B16, V21.B16;                      \
	VEOR   V30.B16, V22.B16, V22.B16;                      \
	VEOR   V31.B16, V23.B16, V23.B16

#define ADD_LO_TO_HI \
	VEOR V0.B16, V2.B16, V2.B16; \
	VEOR V1.B16, V3.B16, V3.B16

// BUTTERFLIES does two steps on each pair of every run. R0 walks lo, and R1 hi.
#define BUTTERFLIES(first, second) \
	VMOVI   $15, V15.B16;             \
run:                                  \
	MOVHU.P 2(R8), R5;                \
	LOAD_FACTOR;                      \
	ADD     R3, R0, R1;               \
	MOVD    R3, R2;                   \
step:                                 \
	VLD1    (R0), [V0.B16, V1.B16];   \
	VLD1    (R1), [V2.B16, V3.B16];   \
	first;                            \
	second;                           \
	VST1.P  [V0.B16, V1.B16], 32(R0); \
	VST1.P  [V2.B16, V3.B16], 32(R1); \
	SUBS    $32, R2;                  \
	BNE     step;                     \
	MOVD    R1, R0;                   \
	SUBS    $1, R9;                   \
	BNE     run

TEXT ·packNEON(SB), NOSPLIT, $0-56
	MOVD  dst_base+0(FP), R0
	MOVD  src_base+24(FP), R1
	MOVD  src_len+32(FP), R2
	MOVD  shear+48(FP), R4
	VLD1  (R4), [V16.B16, V17.B16, V18.B16, V19.B16]
	VMOVI $15, V15.B16

step:
	VLD2.P 32(R1), [V0.B16, V1.B16]
	SPLIT(V1)
	ADD_NIBBLES(V16, V18, V0)
	VST1.P [V0.B16, V1.B16], 32(R0)
	SUBS   $32, R2
	BNE    step
	RET

TEXT ·unpackAddNEON(SB), NOSPLIT, $0-56
	MOVD  dst_base+0(FP), R0
	MOVD  src_base+24(FP), R1
	MOVD  src_len+32(FP), R2
	MOVD  shear+48(FP), R4
	VLD1  (R4), [V16.B16, V17.B16, V18.B16, V19.B16]
	VMOVI $15, V15.B16

step:
	VLD1.P 32(R1), [V0.B16, V1.B16]
	VLD2   (R0), [V2.B16, V3.B16]
	SPLIT(V1)
	ADD_NIBBLES(V16, V18, V0)
	ADD_LO_TO_HI
	VST2.P [V2.B16, V3.B16], 32(R0)
	SUBS   $32, R2
	BNE    step
	RET

TEXT ·mulAddNEON(SB), NOSPLIT, $0-64
	MOVD  dst_base+0(FP), R0
	MOVD  src_base+24(FP), R1
	MOVD  src_len+32(FP), R2
	MOVD  factor+48(FP), R5
	MOVD  table+56(FP), R4
	VMOVI $15, V15.B16
	LOAD_FACTOR

step:
	VLD1   (R0), [V0.B16, V1.B16]
	VLD1.P 32(R1), [V2.B16, V3.B16]
	MUL_ADD
	VST1.P [V0.B16, V1.B16], 32(R0)
	SUBS   $32, R2
	BNE    step
	RET

TEXT ·fftNEON(SB), NOSPLIT, $0-64
	MOVD data_base+0(FP), R0
	MOVD half+24(FP), R3
	MOVD factors_base+32(FP), R8
	MOVD factors_len+40(FP), R9
	MOVD table+56(FP), R4
	BUTTERFLIES(MUL_ADD, ADD_LO_TO_HI)
	RET

TEXT ·ifftNEON(SB), NOSPLIT, $0-64
	MOVD data_base+0(FP), R0
	MOVD half+24(FP), R3
	MOVD factors_base+32(FP), R8
	MOVD factors_len+40(FP), R9
	MOVD table+56(FP), R4
	BUTTERFLIES(ADD_LO_TO_HI, MUL_ADD)
	RET
