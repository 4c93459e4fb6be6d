/* Linked once before fpu.c and once after it, to find where its variables lie. */
char HX_DATA_MARK = 1;
char HX_BSS_MARK;

/* The pointer puts this among fpu.c's constant tables, so that reading past the last one shows. */
static const struct { long ones[24]; char *pointer; } junk __attribute__((used, aligned(8))) = {
	{ [0 ... 23] = 0x0101010101010101 }, &HX_DATA_MARK
};
