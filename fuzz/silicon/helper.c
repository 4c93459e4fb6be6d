/*
 * Runs save and restore instructions on its own buffers, in user mode. It first writes a struct
 * host, and reads the image of a busy register file. Then for each struct experiment and image that it
 * reads, it writes a struct result and the area that was saved into.
 *
 * Built with -mgeneral-regs-only, so that nothing between the instructions touches the registers.
 */
#define	_XOPEN_SOURCE	700
#include <cpuid.h>
#include <setjmp.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

enum { FXRSTOR, XRSTOR };
enum { FXSAVE, XSAVE, XSAVEOPT, XSAVEC };
/* Components that the program can load: x87, SSE, AVX, AVX-512, PKRU and AMX. */
#define	KNOWN	0x602e7
#define	TILE_DATA	(1 << 18)
#define	LEAF_COUNT	7
#define	ROOM	(1 << 16)

struct host {
	uint32_t magic, xcr0, max_size, mxcsr_mask, features, usable, offsets[LEAF_COUNT];
	char brand[48];
};
struct experiment {
	uint64_t restore_mask, save_mask;
	uint8_t restore, restore_wide, restore_skew, save, save_wide, save_skew, busy, fill;
};
struct result { uint32_t restore_signal, save_signal; };

static _Alignas(64) uint8_t initial[ROOM], busy[ROOM], input[ROOM], output[ROOM];
static struct host host = { .magic = 0x55504658 };
static struct experiment experiment;
static struct result result;
static uint32_t *volatile blame;
static sigjmp_buf escape;

#define	RUN(instruction, area, mask) \
	__asm__ volatile(instruction " (%0)" \
	    : : "r"(area), "a"((uint32_t)(mask)), "d"((uint32_t)((uint64_t)(mask) >> 32)) : "memory")
#define	RUN_EITHER(wide, instruction, area, mask) do { \
	if (wide) \
		RUN(instruction "64", area, mask); \
	else \
		RUN(instruction, area, mask); \
} while (0)

static void
on_fault(int number)
{
	*blame = number;
	siglongjmp(escape, 1);
}

static void
load_everything(const uint8_t *area)
{
	if (host.xcr0 != 0)
		RUN("xrstor64", area, host.usable);
	else
		RUN("fxrstor64", area, 0);
}

static void
run(void)
{
	const uint8_t *from = input + experiment.restore_skew;
	uint8_t *to = output + experiment.save_skew;
	uint64_t allowed = host.usable | ~(uint64_t)host.xcr0;

	blame = &result.restore_signal;
	load_everything(experiment.busy ? busy : initial);
	if (experiment.restore == FXRSTOR)
		RUN_EITHER(experiment.restore_wide, "fxrstor", from, 0);
	else
		RUN_EITHER(experiment.restore_wide, "xrstor", from, experiment.restore_mask & allowed);

	blame = &result.save_signal;
	if (experiment.save == FXSAVE)
		RUN_EITHER(experiment.save_wide, "fxsave", to, 0);
	else if (experiment.save == XSAVE)
		RUN_EITHER(experiment.save_wide, "xsave", to, experiment.save_mask & allowed);
	else if (experiment.save == XSAVEOPT)
		RUN_EITHER(experiment.save_wide, "xsaveopt", to, experiment.save_mask & allowed);
	else
		RUN_EITHER(experiment.save_wide, "xsavec", to, experiment.save_mask & allowed);
}

/* Linux makes a process ask first, with arch_prctl(ARCH_REQ_XCOMP_PERM). Elsewhere it is left out. */
static int
may_use_tile_data(void)
{
	long result = -1;

#ifdef __linux__
	__asm__ volatile("syscall" : "=a"(result) : "a"(158), "D"(0x1023), "S"(18) : "rcx", "r11", "memory");
#endif
	return (result == 0);
}

static void
describe_host(void)
{
	static const int LEAVES[] = { 2, 5, 6, 7, 9, 17, 18 };
	uint32_t a, b, c, d, brand[12];

	for (int i = 0; i < 3; i++)
		__cpuid(0x80000002 + i, brand[4 * i], brand[4 * i + 1], brand[4 * i + 2], brand[4 * i + 3]);
	memcpy(host.brand, brand, sizeof (brand));
	RUN("fxsave64", output, 0);
	memcpy(&host.mxcsr_mask, output + 28, 4);
	__cpuid(1, a, b, c, d);
	if (!(c & bit_OSXSAVE))
		return;
	__asm__ volatile("xgetbv" : "=a"(host.xcr0), "=d"(d) : "c"(0));
	host.usable = host.xcr0 & KNOWN;
	if ((host.usable & TILE_DATA) && !may_use_tile_data())
		host.usable &= ~TILE_DATA;
	__cpuid_count(0xd, 0, a, b, host.max_size, d);
	__cpuid_count(0xd, 1, host.features, b, c, d);
	for (int i = 0; i < LEAF_COUNT; i++)
		__cpuid_count(0xd, LEAVES[i], a, host.offsets[i], c, d);
}

int
main(void)
{
	struct sigaction action = { .sa_handler = on_fault, .sa_flags = SA_NODEFER };
	static uint32_t size, count;

	describe_host();
	fwrite(&host, sizeof (host), 1, stdout);
	fflush(stdout);
	if (fread(&size, 4, 1, stdin) != 1 || size > ROOM / 2 || fread(busy, size, 1, stdin) != 1)
		return (0);
	memcpy(initial, &(uint16_t){ 0x37f }, 2);
	memcpy(initial + 24, &(uint32_t){ 0x1f80 }, 4);
	sigaction(SIGSEGV, &action, NULL);
	sigaction(SIGBUS, &action, NULL);
	sigaction(SIGILL, &action, NULL);

	while (fread(&count, 4, 1, stdin) == 1) {
		for (; count > 0; count--) {
			if (fread(&experiment, sizeof (experiment), 1, stdin) != 1 ||
			    fread(input + experiment.restore_skew, size, 1, stdin) != 1)
				return (1);
			memset(output + experiment.save_skew, experiment.fill, size);
			result = (struct result){ 0 };
			if (sigsetjmp(escape, 0) == 0)
				run();
			/* The C library and the kernel only ever see the initial state. */
			load_everything(initial);
			fwrite(&result, sizeof (result), 1, stdout);
			fwrite(output + experiment.save_skew, size, 1, stdout);
		}
		fflush(stdout);
	}
	return (0);
}
