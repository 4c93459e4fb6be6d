/*
 * Turns a fault inside fpu.c into an early return, so that it costs one case and not the process.
 * This is the only part of the glue that sees the host's headers.
 */
#define	_DEFAULT_SOURCE
#define	_DARWIN_C_SOURCE
#define	__EXTENSIONS__
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stddef.h>
#include <sys/mman.h>
#include <unistd.h>
#ifdef __x86_64__
#include <cpuid.h>
#endif

void hx_crash(const char *, ...) __attribute__((noreturn));

static const struct { int number; const char *name; } SIGNALS[] = {
	{ SIGSEGV, "SIGSEGV" }, { SIGBUS, "SIGBUS" },
	{ SIGILL, "SIGILL" },
	{ SIGFPE, "SIGFPE" }, { SIGTRAP, "SIGTRAP" }, { SIGABRT, "SIGABRT" }
};
#define	SIGNAL_COUNT	(sizeof (SIGNALS) / sizeof (SIGNALS[0]))

static struct sigaction previous[SIGNAL_COUNT];
static sigjmp_buf escape;
static pthread_t caller;
static volatile sig_atomic_t inside;

/*
 * Linux resets the host's own PKRU for a signal handler, and a jump out of one leaves it so. The
 * runtime keeps its compiled code behind a protection key, and would then fault on it.
 */
#ifdef __x86_64__
static unsigned int caller_keys;
static int has_keys;

static void
detect_keys(void)
{
	unsigned int eax, ebx, ecx, edx;

	has_keys = __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) && (ecx & bit_OSPKE);
}

static void
save_keys(void)
{
	if (has_keys)
		__asm__ volatile("rdpkru" : "=a" (caller_keys) : "c" (0) : "rdx");
}

static void
restore_keys(void)
{
	if (has_keys)
		__asm__ volatile("wrpkru" : : "a" (caller_keys), "c" (0), "d" (0) : "memory");
}
#else
static void detect_keys(void) {}
static void save_keys(void) {}
static void restore_keys(void) {}
#endif

static void
on_signal(int number, siginfo_t *info, void *context)
{
	size_t i = 0;

	while (SIGNALS[i].number != number)
		i++;
	if (inside && pthread_equal(caller, pthread_self())) {
		restore_keys();
		hx_crash("%s", SIGNALS[i].name);
	}

	/* Not ours: the runtime has uses of its own for these signals. */
	if (previous[i].sa_flags & SA_SIGINFO) {
		previous[i].sa_sigaction(number, info, context);
	} else {
		sigaction(number, &previous[i], NULL);
		raise(number);
	}
}

void
hx_install_guard(void)
{
	static char room[1 << 16];
	stack_t stack = { .ss_sp = room, .ss_size = sizeof (room) };
	struct sigaction action = { .sa_flags = SA_SIGINFO | SA_ONSTACK | SA_NODEFER };

	caller = pthread_self();
	detect_keys();
	action.sa_sigaction = on_signal;
	sigemptyset(&action.sa_mask);
	sigaltstack(&stack, NULL);
	for (size_t i = 0; i < SIGNAL_COUNT; i++)
		sigaction(SIGNALS[i].number, &action, &previous[i]);
}

int
hx_guarded(int (*call)(void))
{
	int result;

	if (sigsetjmp(escape, 0) != 0)
		return (inside = 0);
	save_keys();
	inside = 1;
	result = call();
	inside = 0;
	return (result);
}

__attribute__((noreturn)) void
hx_abandon(void)
{
	siglongjmp(escape, 1);
}

/* Zeroed memory that costs nothing until it is touched, at `wanted` if that is free. */
void *
hx_reserve(void *wanted, size_t size)
{
	void *at = mmap(wanted, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);

	if (at == MAP_FAILED)
		_exit(71);
	return (at);
}

/* The system refuses to read into constant memory, where a store would fault. */
int
hx_is_writable(void *p)
{
	int ends[2], writable;

	if (pipe(ends) != 0)
		_exit(71);
	writable = write(ends[1], p, 1) == 1 && read(ends[0], p, 1) == 1;
	close(ends[0]);
	close(ends[1]);
	return (writable);
}
