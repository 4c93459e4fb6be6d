/* Linked once before fpu.c and once after it, to find where its variables lie. */
char HX_DATA_MARK = 1;
char HX_BSS_MARK;
