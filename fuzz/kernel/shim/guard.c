/* Turns a fault inside fpu.c into an early return, so that it costs one case and not the process. */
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

#include "guard.h"

/* As in console.h, which cannot be included beside the host's headers. */
void hx_fault(const char *) __attribute__((noreturn));

static const struct { int number; const char *name; } SIGNALS[] = {
	{ SIGSEGV, "SIGSEGV" }, { SIGBUS, "SIGBUS" },
	{ SIGILL, "SIGILL" },
	{ SIGFPE, "SIGFPE" }, { SIGTRAP, "SIGTRAP" }, { SIGABRT, "SIGABRT" }
};
#define	SIGNAL_COUNT	(sizeof (SIGNALS) / sizeof (SIGNALS[0]))

static struct sigaction previous[SIGNAL_COUNT];
/* Null unless fpu.c is running. */
static sigjmp_buf *volatile escape;
static pthread_t caller;
static struct { void *at; size_t size; } reserved[16];
static size_t reserved_count;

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
	if (escape != NULL && pthread_equal(caller, pthread_self())) {
		restore_keys();
		hx_fault(SIGNALS[i].name);
	}

	/* Not ours: the runtime has uses of its own for these signals. */
	if (previous[i].sa_flags & SA_SIGINFO) {
		previous[i].sa_sigaction(number, info, context);
	} else {
		sigaction(number, &previous[i], NULL);
		raise(number);
	}
}

static void *
map(void *wanted, size_t size)
{
	void *at = mmap(wanted, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);

	if (at == MAP_FAILED)
		_exit(71);
	return (at);
}

void
hx_install_guard(void)
{
	stack_t stack;
	struct sigaction action = { .sa_flags = SA_SIGINFO | SA_ONSTACK | SA_NODEFER };

	caller = pthread_self();
	detect_keys();
	action.sa_sigaction = on_signal;
	sigemptyset(&action.sa_mask);
	/* It is never freed, since other builds in this process come to use it. */
	if (sigaltstack(NULL, &stack) != 0 || (stack.ss_flags & SS_DISABLE) || stack.ss_size < 1 << 16) {
		stack = (stack_t){ .ss_sp = map(NULL, 1 << 16), .ss_size = 1 << 16 };
		sigaltstack(&stack, NULL);
	}
	for (size_t i = 0; i < SIGNAL_COUNT; i++)
		sigaction(SIGNALS[i].number, &action, &previous[i]);
}

/* Builds are removed in the reverse of the order that they were installed in. */
void
hx_remove_guard(void)
{
	for (size_t i = 0; i < SIGNAL_COUNT; i++)
		sigaction(SIGNALS[i].number, &previous[i], NULL);
	while (reserved_count-- > 0)
		munmap(reserved[reserved_count].at, reserved[reserved_count].size);
}

int
hx_guarded(void (*work)(void))
{
	sigjmp_buf here;

	if (sigsetjmp(here, 0) != 0) {
		escape = NULL;
		return (0);
	}
	save_keys();
	escape = &here;
	work();
	escape = NULL;
	return (1);
}

void
hx_unguarded(void (*work)(void))
{
	sigjmp_buf *outer = escape;

	escape = NULL;
	work();
	escape = outer;
}

void
hx_abandon(void)
{
	siglongjmp(*escape, 1);
}

void *
hx_reserve(void *wanted, unsigned long size)
{
	void *at = map(wanted, size);

	if (reserved_count < sizeof (reserved) / sizeof (reserved[0])) {
		reserved[reserved_count].at = at;
		reserved[reserved_count++].size = size;
	}
	return (at);
}
