/* Linked once before fpu.c and once after it, to find where its variables lie. */
char HX_DATA_MARK = 1;
char HX_BSS_MARK;

/*
 * The pointer puts this among fpu.c's constant tables, so that reading past the last one shows:
 * 1 is true as a flag, a state bit that is usually set, and wild as a pointer.
 */
static const struct { long ones[24]; char *pointer; } junk __attribute__((used, aligned(8))) = {
	{ [0 ... 23] = 1 }, &HX_DATA_MARK
};
