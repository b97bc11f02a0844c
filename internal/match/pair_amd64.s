#include "textflag.h"

// skipToPair compares 32 offsets at a time with SSE2, and leaves the last few to its caller.
TEXT ·skipToPair(SB), NOSPLIT, $0-64
	MOVQ    a_base+0(FP), SI
	MOVQ    a_len+8(FP), CX
	MOVQ    b_base+24(FP), DI
	MOVBLZX x+48(FP), AX
	MOVBLZX y+49(FP), BX
	IMULL   $0x01010101, AX
	IMULL   $0x01010101, BX
	MOVD    AX, X0
	MOVD    BX, X1
	PSHUFD  $0, X0, X0 // x in every byte
	PSHUFD  $0, X1, X1 // y in every byte
	MOVQ    $-32, DX
	SUBQ    $32, CX

next:
	ADDQ     $32, DX
	CMPQ     DX, CX
	JG       done
	MOVOU    (SI)(DX*1), X2
	MOVOU    (DI)(DX*1), X3
	MOVOU    16(SI)(DX*1), X4
	MOVOU    16(DI)(DX*1), X5
	PCMPEQB  X0, X2
	PCMPEQB  X1, X3
	PCMPEQB  X0, X4
	PCMPEQB  X1, X5
	PAND     X3, X2
	PAND     X5, X4
	PMOVMSKB X2, AX
	PMOVMSKB X4, BX
	SHLL     $16, BX
	ORL      BX, AX
	JZ       next
	BSFL     AX, AX
	ADDQ     AX, DX

done:
	MOVQ DX, ret+56(FP)
	RET
